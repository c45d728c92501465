"""Every tuning constant of the estimator.

*Chosen* means by the errors on the development part of the replay benchmark and on simulated
patients. A change to any value here must raise ``ALGORITHM_VERSION``.
"""

# Time.
WINDOW_S = 8
"""Spectra and counts span this: three beats at the slowest rate, and a quarter of a short dip."""
HISTORY_S = 300
"""How far the patient's own past and future are consulted: several cycles of sleep apnoea."""
SLOWEST_BPM = 24.0
"""The slowest escape rhythm that a window can count."""
FASTEST_BPM = 300.0
"""An infant's supraventricular tachycardia."""
PAUSE_S = 3.0
"""The shortest pause that cardiologists report."""

# Finding beats. Heights are slopes, as shares of the upstrokes around.
QUIET_HEIGHT = 0.08
"""Ripples in a true pause stay below this. Beats after a monitor has cut its gain do not."""
LEAST_HEIGHT = 0.18
"""The smallest beat: about the weakest that fast fibrillation ejects."""
NOISE_HEIGHT = 6.0
"""A low beat must exceed this many times the impurity. Chosen: it adds under 1 % of false beats."""
ECHO_HEIGHT = 0.7
"""The reflected wave of young arteries can rise this steeply."""
ECHO_DELAY_S = 0.38
"""A reflected wave comes within the ejection time; an ectopic pulse seldom does."""
ECHO_DELAY_RISES = 2.0
"""The same in rise times, for slow, broad beats. Chosen."""
RINGING_HEIGHT = 0.15
"""A bump that follows every beat later than that is ringing up to here, and bigeminy beyond."""
NEIGHBOURS = 4
"""Beats each way that make a beat's context: their median survives a run of three ectopics."""

# Judging beats.
BEAT_WINDOW = (-0.25, 0.5)
"""The part of a beat that is compared, in intervals: it ends before a premature beat arrives."""
BEAT_POINTS = 16
"""Samples across that part: three on an upstroke."""
ALIKE = 0.85
"""The correlation with a twin that nine beats in ten reach at a perfusion of 0.1 %."""
ODD = 0.7
"""The same for an ectopic beat amid others that are alike. Chosen."""
LARGEST_BEAT = 1.6
"""The beat after a compensatory pause, and that pause, are within this many times the usual."""
BEAT_INFORMATION = 6.0
"""Independent values in a beat's residual: from the scatter of real beats' angles."""
ANGLE_FLOOR_RAD = 0.005
"""Real beats scatter by this much however clean they are."""

# The patient is continuous.
PURE_RAD = 0.04
"""Finger probes at rest have an impurity of 0.01 to 0.03; the real motions, 0.06 to 0.25."""
NOISY_RAD = 0.12
"""Beyond this impurity, harmonics measure the ratio better than single beats. Chosen."""
SIZE_JUMP = 2.5
"""Times the pulse. Movement starts at 3 or more; arousal and tachycardia change the pulse by 2."""
RATE_JUMP = 1.25
"""Times the rate: more than an arousal adds."""
ANGLE_JUMP_RAD = 0.13
"""Angles this far apart, about 4.5 points of saturation, belong to different sources."""
DOUBLING_S = 90
"""The pulse may double in this time while motion hides it. Chosen."""
SLOWEST_TAP_BPM = 105
"""Tapping is faster than this. A slower wave with no harmonics is a damped pulse."""
THIRD_HARMONIC = 0.01
"""Of the first's power, in the slope. Fast pulses have a tenth or so; tapping has none."""
MOVING_G = 0.05
"""RMS acceleration beyond which a limb is moving: well above the heartbeat's own recoil."""

# The rate, from spectra. Scores and contrasts are in natural logs of power.
HARMONICS = 10
"""At a resting rate, the tenth is at the edge of the spectrum."""
HARMONIC_DECAY = 0.9
"""The weight of each against the one before, so that a lone line is a fundamental. Chosen."""
JITTER = 0.02
"""Beat-to-beat variation widens a harmonic by this share of its frequency."""
FLOOR_HZ = 0.85
"""The Gaussian over which a spectrum's floor is taken: about the spacing of harmonics."""
CONTRAST_CAP = 2.5
"""No single line counts for more, so that one strong stride does not outvote many harmonics."""
CLEAR_SCORE = 3.0
"""The best path through noise or random motion does not keep up this score."""
CLEAR_LINE = 1.7
"""Nor does its fundamental alone keep up this one. At the wrist that may be all that shows."""
AMPLE_SCORE = 1.5
"""Beside a known pulse, a series gains little by being clearer than this. Chosen."""
FAINT_SCORE = 0.5
"""A path that leads on from a known pulse needs only this. Chosen."""
SHAKING_WEIGHT = 3.0
"""How much a line of acceleration discounts one in the light; half for the pair's own. Chosen."""
LINE_OVER_ENVELOPE = 2.5
"""The peak of a resting harmonic over its smoothed spectrum, in power, at 60 a minute."""
RATE_STEP = 0.014
"""Between trial rates, in the log: the tenth harmonic moves by about one bin."""
RATE_DRIFT = 0.75
"""Steps a second, with heavy tails: about 2 a minute each second, as at the start of exercise."""
RATE_TOLERANCE = 0.06
"""Rates within this share agree: under one beat in a window."""

# The ratio, from spectra.
BURST_SIGMA_S = 0.25
"""The Gaussian over which motion's strength is judged. Shorter ones begin to follow the pulse."""
BAND_WIDTH = 0.11
"""Each way from a harmonic, as a share of the rate: a Hann window's half width at rest."""
ANGLE_STEP_RAD = 0.025
"""Between trial angles: under one point of saturation. The rough angle drifts half a step."""
NOISE_MARGIN = 1.4
"""Times the noise that is taken off a harmonic, as the tracker favours peaks of noise. Chosen."""
LARGEST_HIDDEN = 15.0
"""Times the noise beside a harmonic that may hide on it. More is the pulse's own dip. Chosen."""
CANCEL_RAD = 0.1
"""Motion nearer to the pulse's angle than this is not cancelled: the pulse would go too. Chosen."""
WINDOW_INFORMATION = 0.7
"""Independent values that each second's window adds to a harmonic, given their overlap."""
PERSISTENCE_S = 8.0
"""A rhythm stays on a harmonic for about this long, so its error does not average away. Chosen."""

# The smoother, in points of 110 - 25 R.
STEADY_SPEED = 0.015
"""Points a second, RMS, of a patient who does not dip: about a point in five minutes."""
DIP_SPEED = 0.33
"""Points a second, RMS, of one who dips by 6 points every minute."""
SPEED_MEMORY_S = 5.0
"""How long a speed lasts: a third of a fall."""
OPEN_MIND_S = 60
"""Seconds of each kind that are imagined before the patient's own are counted. Chosen."""
LARGEST_SD = 3.0
"""Points. A dip that large must not hide, but for the next rule. Chosen: 5 % are then 4 off."""
LARGEST_LEVEL_SD = 2.3
"""Points. Long motion is shown, although dips hide in it, if it gives the level this well."""
SHARP_SD = 1.0
"""Points. Up to here the smoother keeps nine in ten dips of 8 points deep enough to count."""
