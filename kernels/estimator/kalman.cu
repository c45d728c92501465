// CUDA twin of smoother.smooth_runs: one thread for each model, channel and run.
extern "C" __global__ void kalman(
    const double* __restrict__ seen, const double* __restrict__ models,
    const int* __restrict__ runs, int run_count, int model_count, int channels, int seconds,
    double* __restrict__ scratch, float* __restrict__ result)
{
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    const int run = thread % run_count, row = thread / run_count;
    if (row >= model_count * channels) return;
    const int first = runs[run], last = runs[run_count + run];
    const double wander = models[2 * (row / channels)], keep = models[2 * (row / channels) + 1];
    const long long plane = (long long)channels * seconds, results = model_count * plane;
    const double* own = seen + (long long)(row % channels) * seconds;
    double* kept = scratch + 8LL * row * seconds;
    float* out = result + (long long)row * seconds;

    double angle = 0.7853981633974483, speed = 0, aa = 1, av = 0;
    double vv = wander * own[3 * plane + first];
    for (int t = first; t < last; ++t) {
        const double precision = own[plane + t], late = own[2 * plane + t];
        const double with_angle = aa + late * av, with_speed = av + late * vv;
        const double inverse = precision / (1 + precision * (with_angle + late * with_speed));
        const double surprise = precision > 0 ? own[t] - angle - late * speed : 0;
        if (precision > 0)
            out[2 * results + t] = (log(inverse / precision) - inverse * surprise * surprise) / 2;
        const double gain_angle = with_angle * inverse, gain_speed = with_speed * inverse;
        double* k = kept + 8LL * t;
        k[0] = angle, k[1] = aa, k[2] = av, k[3] = inverse, k[4] = surprise;
        k[5] = gain_angle, k[6] = gain_speed, k[7] = late;
        angle += gain_angle * surprise, speed += gain_speed * surprise;
        aa -= gain_angle * with_angle, av -= gain_angle * with_speed, vv -= gain_speed * with_speed;
        angle += speed, speed *= keep;
        aa += 2 * av + vv, av = keep * (av + vv);
        vv = keep * keep * vv + (1 - keep * keep) * wander * own[3 * plane + t];
    }
    double ra = 0, rv = 0, naa = 0, nav = 0, nvv = 0;
    for (int t = last - 1; t >= first; --t) {
        const double* k = kept + 8LL * t;
        const double inverse = k[3], late = k[7], pull = inverse * k[4];
        const double a = 1 - k[5] - k[6], c = -keep * k[6];
        const double b = 1 + late * (a - 1), d = keep + late * c;
        const double next_ra = pull + a * ra + c * rv;
        rv = late * pull + b * ra + d * rv, ra = next_ra;
        const double next_naa = inverse + a * a * naa + 2 * a * c * nav + c * c * nvv;
        const double next_nav = inverse * late + a * b * naa + (a * d + b * c) * nav + c * d * nvv;
        nvv = inverse * late * late + b * b * naa + 2 * b * d * nav + d * d * nvv;
        naa = next_naa, nav = next_nav;
        out[t] = k[0] + k[1] * ra + k[2] * rv;
        out[results + t] = k[1] - k[1] * k[1] * naa - 2 * k[1] * k[2] * nav - k[2] * k[2] * nvv;
    }
}
