; What LLVM lacks. The C library's logf and expf take one value at a time, and these take vectors.
; A float32 constant is written as the bits of the float64 that equals it.

define internal i64 @own.abs(i64 %a) alwaysinline {
  %negative = icmp slt i64 %a, 0
  %turned = sub i64 0, %a
  %result = select i1 %negative, i64 %turned, i64 %a
  ret i64 %result
}

; As in Python, for a divisor above zero.
define internal i64 @own.floor_divide(i64 %a, i64 %b) alwaysinline {
  %quotient = sdiv i64 %a, %b
  %rest = srem i64 %a, %b
  %borrow = ashr i64 %rest, 63
  %result = add i64 %quotient, %borrow
  ret i64 %result
}

define internal i64 @own.remainder(i64 %a, i64 %b) alwaysinline {
  %quotient = call i64 @own.floor_divide(i64 %a, i64 %b)
  %whole = mul i64 %quotient, %b
  %result = sub i64 %a, %whole
  ret i64 %result
}

declare float @llvm.fmuladd.f32(float, float, float)
declare float @llvm.fabs.f32(float)
declare double @llvm.fabs.f64(double)

; As `fptosi`, whose result for NaN or a huge value is undefined and could become any index.
define internal i64 @own.whole.float(float %x) alwaysinline {
  %size = call float @llvm.fabs.f32(float %x)
  %fits = fcmp olt float %size, 0x43D0000000000000 ; 2^62
  %plain = fptosi float %x to i64
  %above = fcmp ogt float %x, 0.0
  %below = fcmp olt float %x, 0.0
  %low = select i1 %below, i64 -4611686018427387904, i64 0
  %limit = select i1 %above, i64 4611686018427387904, i64 %low
  %result = select i1 %fits, i64 %plain, i64 %limit
  ret i64 %result
}

define internal i64 @own.whole.double(double %x) alwaysinline {
  %size = call double @llvm.fabs.f64(double %x)
  %fits = fcmp olt double %size, 0x43D0000000000000 ; 2^62
  %plain = fptosi double %x to i64
  %above = fcmp ogt double %x, 0.0
  %below = fcmp olt double %x, 0.0
  %low = select i1 %below, i64 -4611686018427387904, i64 0
  %limit = select i1 %above, i64 4611686018427387904, i64 %low
  %result = select i1 %fits, i64 %plain, i64 %limit
  ret i64 %result
}

; x = m 2^e with m near one, and log m = 2 atanh((m - 1) / (m + 1)). A subnormal x gives about -88.
define internal float @own.log(float %x) alwaysinline {
  %bits = bitcast float %x to i32
  %moved = sub i32 %bits, 1060439283 ; the bits of sqrt(1/2)
  %exponent = ashr i32 %moved, 23
  %fraction = and i32 %moved, 8388607
  %mantissa = add i32 %fraction, 1060439283
  %m = bitcast i32 %mantissa to float
  %e = sitofp i32 %exponent to float
  %above = fsub float %m, 1.0
  %sum = fadd float %m, 1.0
  %s = fdiv float %above, %sum
  %z = fmul float %s, %s
  %p0 = call float @llvm.fmuladd.f32(float 0x3FCC71C720000000, float %z, float 0x3FD24924A0000000) ; 2/9, 2/7
  %p1 = call float @llvm.fmuladd.f32(float %p0, float %z, float 0x3FD99999A0000000) ; 2/5
  %p2 = call float @llvm.fmuladd.f32(float %p1, float %z, float 0x3FE5555560000000) ; 2/3
  %p3 = call float @llvm.fmuladd.f32(float %p2, float %z, float 0x4000000000000000) ; 2
  %log_m = fmul float %s, %p3
  %plain = call float @llvm.fmuladd.f32(float %e, float 0x3FE62E4300000000, float %log_m) ; log 2
  %finite = fcmp olt float %x, 0x7FF0000000000000
  %upper = select i1 %finite, float %plain, float %x
  %zero = fcmp oeq float %x, 0.0
  %lower = select i1 %zero, float 0xFFF0000000000000, float 0x7FF8000000000000
  %positive = fcmp ogt float %x, 0.0
  %result = select i1 %positive, float %upper, float %lower
  ret float %result
}

; x = n log 2 + r, and exp r by its series. Below -87 it gives zero, and above 88 infinity.
define internal float @own.exp(float %x) alwaysinline {
  ; Adding 1.5 * 2^23 rounds to a whole number, and leaves that in the lowest bits.
  %rounded = call float @llvm.fmuladd.f32(float %x, float 0x3FF7154760000000, float 12582912.0) ; 1 / log 2
  %n = fsub float %rounded, 12582912.0
  %near = call float @llvm.fmuladd.f32(float %n, float -0.693359375, float %x) ; log 2, in two parts
  %r = call float @llvm.fmuladd.f32(float %n, float 0x3F2BD01060000000, float %near)
  %p0 = call float @llvm.fmuladd.f32(float 0x3F2A01A020000000, float %r, float 0x3F56C16C20000000) ; 1/7!, 1/6!
  %p1 = call float @llvm.fmuladd.f32(float %p0, float %r, float 0x3F81111120000000) ; 1/5!
  %p2 = call float @llvm.fmuladd.f32(float %p1, float %r, float 0x3FA5555560000000) ; 1/4!
  %p3 = call float @llvm.fmuladd.f32(float %p2, float %r, float 0x3FC5555560000000) ; 1/3!
  %p4 = call float @llvm.fmuladd.f32(float %p3, float %r, float 0x3FE0000000000000) ; 1/2!
  %p5 = call float @llvm.fmuladd.f32(float %p4, float %r, float 0x3FF0000000000000) ; 1/1!
  %p6 = call float @llvm.fmuladd.f32(float %p5, float %r, float 0x3FF0000000000000) ; 1/0!
  %bits = bitcast float %rounded to i32
  %biased = add i32 %bits, 127
  %power_bits = shl i32 %biased, 23
  %power = bitcast i32 %power_bits to float
  %plain = fmul float %p6, %power
  %huge = fcmp ogt float %x, 88.0
  %upper = select i1 %huge, float 0x7FF0000000000000, float %plain
  %tiny = fcmp olt float %x, -87.0
  %result = select i1 %tiny, float 0.0, float %upper
  ret float %result
}
