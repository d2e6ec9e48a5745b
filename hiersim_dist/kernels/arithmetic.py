"""The arithmetic of one path, as scalar functions that the CPU and CUDA loops both inline.

Everything is float32 and free of library calls, because LLVM vectorises a loop only if it can see
through every call in it. Each constant is typed for the same reason: a bare 2.0 would be a float64.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

Real = Any  # float32
Word = Any  # 32 random bits, held in a uint64
f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64
inlined = register_jitable(forceinline=True, error_model="numpy", fastmath={"contract"})


@inlined
def philox(c0: Word, c1: Word, c2: Word, c3: Word, seed: Word) -> tuple[Word, Word, Word, Word]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) of the counter c, keyed by a 64-bit seed."""
    low, half = u64(0xFFFFFFFF), u64(32)
    a, b, c, d = u64(c0), u64(c1), u64(c2), u64(c3)
    k0, k1 = u64(seed) & low, u64(seed) >> half
    for _ in range(10):
        first, second = u64(0xD2511F53) * (a & low), u64(0xCD9E8D57) * (c & low)
        a, b, c, d = (second >> half) ^ b ^ k0, second, (first >> half) ^ d ^ k1, first
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return a & low, b & low, c & low, d & low


@inlined
def log(x: Real) -> Real:
    """For a positive, normal x."""
    bits = f32(x).view(np.int32)
    exponent = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))  # leaves a mantissa in [1/sqrt 2, sqrt 2)
    mantissa = i32(bits - i32(exponent << i32(23))).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(exponent) * f32(0.6931471805599453) + s * series


@inlined
def _split_exp(x: Real) -> tuple[Real, Real]:
    """(2^n, exp(r) - 1) such that x = n log 2 + r."""
    x = f32(-80) if x < f32(-80) else x
    x = f32(80) if x > f32(80) else x
    n = i32(x * f32(1.4426950408889634) + f32(127.5))
    whole = f32(n) - f32(127)
    r = x - whole * f32(0.693359375) + whole * f32(2.1219444005469057e-4)
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    return i32(n << i32(23)).view(np.float32), r + r * r * (f32(0.5) + r * (f32(1 / 6) + r * tail))


@inlined
def exp(x: Real) -> Real:
    power, rest = _split_exp(x)
    return power + power * rest


@inlined
def expm1(x: Real) -> Real:
    power, rest = _split_exp(x)
    return (power - f32(1)) + power * rest


@inlined
def positive_part(x: Real) -> Real:
    return f32(0) if x < f32(0) else x


@inlined
def softplus(x: Real, small: Real) -> tuple[Real, Real]:
    """log(1 + exp x), and its derivative, given small = exp(-|x|)."""
    share = f32(1) / (f32(1) + small)
    s = small / (f32(2) + small)  # log(1 + small) = 2 atanh(s)
    q = s * s
    series = f32(2 / 5) + q * (f32(2 / 7) + q * (f32(2 / 9) + q * (f32(2 / 11) + q * f32(2 / 13))))
    return positive_part(x) + s * (f32(2) + q * (f32(2 / 3) + q * series)), share if x > f32(0) else small * share


@inlined
def silu(x: Real) -> tuple[Real, Real]:
    """x sigmoid(x), and its derivative."""
    sigmoid = f32(1) / (f32(1) + exp(-x))
    return x * sigmoid, sigmoid * (f32(1) + x * (f32(1) - sigmoid))


@inlined
def uniform(word: Word) -> Real:
    """In the open interval (0, 1), from the word's top 23 bits."""
    return (f32(i32(u32(word) >> u32(9))) + f32(0.5)) * f32(2.0**-23)


@inlined
def box_muller(first: Word, second: Word) -> tuple[Real, Real]:
    """Two independent standard normals. The radius takes 31 bits, so the tails reach 6.66."""
    u = (f32(i32(u32(first) >> u32(1))) + f32(0.5)) * f32(2.0**-31)
    radius = f32(math.sqrt(abs(f32(2) * log(u))))
    angle = (uniform(second) - f32(0.5)) * f32(math.pi)  # half a turn; a spare bit picks which half
    q = angle * angle
    sine = f32(1 / 120) + q * (f32(-1 / 5040) + q * (f32(1 / 362880) + q * f32(-1 / 39916800)))
    sine = angle + angle * q * (f32(-1 / 6) + q * sine)
    cosine = f32(-1 / 720) + q * (f32(1 / 40320) + q * (f32(-1 / 3628800) + q * f32(1 / 479001600)))
    cosine = f32(1) + q * (f32(-0.5) + q * (f32(1 / 24) + q * cosine))
    side = radius if i32(u32(second) & u32(1)) == i32(0) else -radius
    return side * cosine, radius * sine


@inlined
def _tail_from_bell(z: Real, bell: Real) -> Real:
    """P(Z > |z|) given exp(-z^2 / 2), to a few parts in a million also far out. The polynomial is a fit."""
    t = f32(1) / (f32(1) + f32(0.25) * abs(z))
    fit = f32(-0.0412063973) + t * (f32(0.125128394) + t * (f32(0.0203766475) + t * f32(-0.0242006522)))
    fit = f32(0.0994655048) + t * (f32(0.10345232) + t * (f32(0.0723399051) + t * (f32(0.14464387) + t * fit)))
    return bell * t * fit


@inlined
def normal_tail(z: Real) -> Real:
    """P(Z > z)."""
    tail = _tail_from_bell(z, exp(f32(-0.5) * z * z))
    return tail if z > f32(0) else f32(1) - tail


@inlined
def normal_density(z: Real) -> Real:
    return f32(0.3989422804014327) * exp(f32(-0.5) * z * z)


@inlined
def normal_quantile(word: Word) -> Real:
    """The normal with this share of 2^32 below it: Hastings's rational guess, then a step of Newton's method."""
    is_upper = u32(word) >= u32(2**31)
    tail = (f32(i32(u32(~u32(word)) if is_upper else u32(word))) + f32(0.5)) * f32(2.0**-32)
    t = f32(math.sqrt(abs(f32(2) * log(tail))))
    below = f32(1) + t * (f32(1.432788) + t * (f32(0.189269) + t * f32(0.001308)))
    z = t - (f32(2.515517) + t * (f32(0.802853) + t * f32(0.010328))) / below
    z += (normal_tail(z) - tail) / normal_density(z)
    return z if is_upper else -z


@inlined
def _reversed(word: Word) -> Word:
    x = u64(word)
    x = (x >> u64(1)) & u64(0x55555555) | (x & u64(0x55555555)) << u64(1)
    x = (x >> u64(2)) & u64(0x33333333) | (x & u64(0x33333333)) << u64(2)
    x = (x >> u64(4)) & u64(0x0F0F0F0F) | (x & u64(0x0F0F0F0F)) << u64(4)
    x = (x >> u64(8)) & u64(0x00FF00FF) | (x & u64(0x00FF00FF)) << u64(8)
    return (x >> u64(16)) & u64(0xFFFF) | (x & u64(0xFFFF)) << u64(16)


@inlined
def _scrambled(digits: Word, keys: tuple[Word, Word, Word, Word]) -> Word:
    """Owen's scrambling by a hash, in the manner of Laine and Karras: each digit is flipped by those before it.

    `digits` has the first digit in its lowest bit, and the result in its highest. The last key makes it uniform.
    """
    a, b, c, d = keys
    low = u64(0xFFFFFFFF)
    x = (u64(digits) + a) & low
    x = (x ^ x * (b & u64(0xFFFFFFFE))) & low
    x = (x * (c | u64(1)) + (a >> u64(16))) & low
    x = (x ^ x * u64(0x9E3779B6)) & low
    return _reversed(x ^ d)


@inlined
def shuffled_point(point: Word, scramble: Word, lap: int, stream: Word, seed: Word) -> Word:
    """Another order of the points, in which each aligned run of 2^n is still such a run."""
    return _scrambled(_reversed(u32(point)), philox(u32(scramble), lap, 1, stream, seed))


@inlined
def sobol_normal(digits: Word, scramble: Word, dimension: int, stream: Word, seed: Word) -> Real:
    return normal_quantile(_scrambled(digits, philox(u32(scramble), dimension, 0, stream, seed)))


@inlined
def _quadratic(mean: Real, variance: Real, z: Real) -> Real:
    centre = f32(math.sqrt(abs(mean * mean - f32(0.5) * variance)))
    spread = f32(0.5) * variance / (mean + centre + f32(1e-30))
    return abs(centre + z * (f32(2) * f32(math.sqrt(centre * spread)) + z * spread))


@inlined
def cir_step(y: Real, z: Real, decay: Real, pull: Real, noise: Real, rough: bool) -> Real:
    """Andersen's quadratic-exponential step, with CIR's exact conditional mean and variance.

    `rough` says that y can come close enough to zero to need the exponential branch.
    """
    mean = y * decay + pull
    variance = noise * (y * decay + f32(0.5) * pull)
    smooth = _quadratic(mean, variance, z)
    if not rough:
        return smooth
    second = variance + mean * mean + f32(1e-30)
    excess = log(f32(2) * mean * mean / second / normal_tail(z) + f32(1e-30))
    jump = excess * second / (f32(2) * mean + f32(1e-30)) if excess > f32(0) else f32(0)
    return jump if variance > f32(1.5) * mean * mean else smooth


@inlined
def fraction_of_step(path: Word, strata: int, step: int, stream: Word, seed: Word) -> Real:
    """Uniform in (0, 1). Each run of `strata` paths, a power of 2, is evenly spaced from a random start."""
    position = u32(path) & u32(strata - 1)
    start = uniform(philox(u32(path) ^ position, step, 2**31, stream, seed)[0])
    fraction = start + f32(i32(position)) / f32(strata)
    fraction = fraction - f32(1) if fraction >= f32(1) else fraction
    return f32(1e-6) + fraction * f32(1 - 2e-6)


@inlined
def bridged(start: Real, end: Real, share: Real, residual: Real) -> Real:
    return start + share * (end - start) + f32(math.sqrt(abs(share * (f32(1) - share)))) * residual


@inlined
def variance_share(fraction: Real, pace: Real, whole: Real) -> Real:
    """Of x's variance at a step's end, what is known by this fraction. `whole` is 1 / expm1(pace)."""
    return expm1(pace * fraction) * whole


@inlined
def default_density(fraction: Real, hazard: Real, rise: Real, extra_rate: Real, extra_hazard: Real) -> Real:
    """The chance of a default at this fraction of the step, for a unit of fraction: intensity x step x survival.

    `hazard` is the intensity's integral over the step, and `rise` its change over the step, times the step.
    """
    rate = hazard + (fraction - f32(0.5)) * rise + extra_rate
    return rate * exp(-fraction * (hazard - f32(0.5) * (f32(1) - fraction) * rise) - extra_hazard)


@inlined
def drawn_label(
    later: Real, discount: Real, loss: Real, expected: Real, carry: Real, alive: Real, later_alive: Real, timed: bool
) -> Real:
    """The mean over a path's living draws: the loss for those that default in the step, the later label for the rest.

    If `timed`, the loss is at a uniform time, and what that misses of a default's own timing is added.
    """
    label = loss + later_alive / max(alive, f32(1e-30)) * (later * discount - loss)
    return label + (expected + loss * (carry / discount - f32(1)) if timed else f32(0))


@inlined
def histogram_bin(value: Real, low: Real, per_width: Real, bins: int) -> Any:
    """0 up to `low`, and bins + 1 beyond the last."""
    position = (value - low) * per_width
    position = position if position > f32(0) else f32(0)
    position = position if position < f32(bins + 1) else f32(bins + 1)
    return i32(i32(position) + i32(f32(i32(position)) < position))


@inlined
def bachelier(mean: Real, deviation: Real, inverse: Real) -> tuple[Real, Real, Real]:
    """For a normal V, with inverse = 1 / deviation: E max(V, 0), P(V > 0), and deviation x the density at 0."""
    z = mean * inverse
    z = f32(9) if z > f32(9) else z
    z = f32(-9) if z < f32(-9) else z
    bell = exp(f32(-0.5) * z * z)
    tail, time_value = _tail_from_bell(z, bell), deviation * f32(0.3989422804014327) * bell
    return (
        positive_part(mean) + positive_part(time_value - abs(mean) * tail),
        f32(1) - tail if z > f32(0) else tail,
        time_value,
    )


@inlined
def open_terms(mean: Real, variance: Real) -> tuple[Real, Real, Real, Real, Real]:
    """Of a normal value with no collateral: its exposure, three ways in which that may be off, and P(V > 0)."""
    deviation = f32(math.sqrt(abs(variance))) + f32(1e-12)
    inverse = f32(1) / deviation
    exposure, chance, time_value = bachelier(mean, deviation, inverse)
    z = mean * inverse if abs(mean * inverse) < f32(9) else f32(0)
    return exposure, time_value, time_value * z, time_value * (z * z - f32(1)), chance


@inlined
def margined_terms(
    mean: Real, variance: Real, high: Real, low: Real, independent: Real, lag: Real
) -> tuple[Real, Real, Real, Real, Real]:
    """The same if collateral covers what lies outside [low, high], but for a move of `lag` times the deviation."""
    deviation = f32(math.sqrt(abs(variance))) + f32(1e-12)
    inverse, move = f32(1) / deviation, lag * deviation + f32(1e-12)
    first = min(max(low, independent), high)
    from_first, above_first, at_first = bachelier(mean - first, deviation, inverse)
    from_high, above_high, at_high = bachelier(mean - high, deviation, inverse)
    below_low = normal_tail(min(max((mean - low) * inverse, f32(-9)), f32(9)))
    gap = above_high * bachelier(-abs(high - independent), move, f32(1) / move)[0]
    gap += below_low * bachelier(-abs(low - independent), move, f32(1) / move)[0]
    exposure = positive_part(first - independent) + positive_part(from_first - from_high) + gap
    return exposure, gap, at_first - at_high, move, above_first - above_high


@inlined
def pick(words: tuple[Word, Word, Word, Word], index: int) -> Word:
    a, b, c, d = words
    pair = a | b << u64(32) if index & 2 == 0 else c | d << u64(32)
    return u64(u32(pair >> u64(32 * (index & 1))))


@inlined
def has_defaulted(probability: Real, u: Real, stratum: int, strata: int) -> bool:
    """Whether the draw at position u within its stratum lies below the default probability."""
    return u < probability * f32(strata) - f32(stratum)


@inlined
def stratified_count(probability: Real, draws: int, path: Word, client: Word, stream: Word, seed: Word) -> Real:
    """How many of a client's stratified draws have defaulted. Only one stratum is in doubt."""
    edge = i32(probability * f32(draws))
    edge = edge if edge < i32(draws) else i32(draws - 1)
    u = uniform(pick(philox(path, u32(edge) >> u32(2), client, stream, seed), edge))
    return f32(edge) + (f32(1) if has_defaulted(probability, u, edge, draws) else f32(0))


@inlined
def draw_defaults(
    client: int, p: int, path: Word, stream: Word, seed: Word, stratified: bool, probability: Any, out: Any
) -> None:
    """out[p, draw, client]: the first date at which probability[date, client, p] covers the draw.

    Stratified draws are shuffled as they are made, independently for each client.
    """
    dates, draws = probability.shape[0], out.shape[1]
    strata = draws if stratified else 1
    last = probability[dates - 1, client, p]
    words = shuffle = (u64(0), u64(0), u64(0), u64(0))
    for draw in range(draws):
        if draw & 3 == 0:
            words = philox(path, draw >> 2, client, stream, seed)
            if stratified:
                shuffle = philox(path, (draw >> 2) + 2**30, client, stream, seed)
        u, stratum = uniform(pick(words, draw)), draw if stratified else 0
        low = dates
        if has_defaulted(last, u, stratum, strata):
            low, high = 0, dates - 1
            while low < high:
                middle = (low + high) >> 1
                if has_defaulted(probability[middle, client, p], u, stratum, strata):
                    high = middle
                else:
                    low = middle + 1
        slot: Any = draw
        if stratified:
            slot = np.int64((pick(shuffle, draw) * u64(draw + 1)) >> u64(32))
            out[p, draw, client] = out[p, slot, client]
        out[p, slot, client] = low
