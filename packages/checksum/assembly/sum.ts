// The ones' complement sum of RFC 1071 in 128-bit SIMD. This file is AssemblyScript.
//
// Words are added little-endian and the result is swapped once (RFC 1071, section 2B).
//
// Widening every word to keep its carry takes three operations a vector. A run of eight vectors takes little
// more than two each: their averages, pair by pair, give each word's total but for a small excess from
// rounding up, and their wrapping 16-bit sum gives the total's low bits, which show the excess.

const VECTOR: usize = 16;
/** V8 loads a whole run before it adds any of it, and a longer one would not fit the registers. */
const RUN: usize = 8 * VECTOR;
const RUN_SHIFT = 3;
/** The total of this many bytes fits 32 bits, and their excess, at most 12 a run, fits 16. */
const BLOCK: usize = 1 << 17;

function addFour(a: v128, b: v128, c: v128, d: v128): v128 {
  return i16x8.add(i16x8.add(a, b), i16x8.add(c, d));
}

function averageFour(a: v128, b: v128, c: v128, d: v128): v128 {
  return i16x8.avgr_u(i16x8.avgr_u(a, b), i16x8.avgr_u(c, d));
}

/** Each 32-bit lane gets the total of its two words. `end - start` is a multiple of RUN. */
function sumRuns(start: usize, end: usize): v128 {
  let lowBits = i16x8.splat(0);
  // The averages are added as whole lanes, which wrap, and as high words alone.
  let whole = i32x4.splat(0);
  let high = i32x4.splat(0);
  let at = start;
  do {
    const a = v128.load(at);
    const b = v128.load(at, 16);
    const c = v128.load(at, 32);
    const d = v128.load(at, 48);
    const e = v128.load(at, 64);
    const f = v128.load(at, 80);
    const g = v128.load(at, 96);
    const h = v128.load(at, 112);
    const average = i16x8.avgr_u(averageFour(a, b, c, d), averageFour(e, f, g, h));
    lowBits = i16x8.add(lowBits, i16x8.add(addFour(a, b, c, d), addFour(e, f, g, h)));
    whole = i32x4.add(whole, average);
    high = i32x4.add(high, i32x4.shr_u(average, 16));
    at += RUN;
  } while (at < end);

  const low = i32x4.sub(whole, i32x4.shl(high, 16));
  const wrappedAverages = i16x8.shuffle(low, high, 0, 8, 2, 10, 4, 12, 6, 14);
  const excess = i16x8.sub(i16x8.shl(wrappedAverages, RUN_SHIFT), lowBits);
  return i32x4.sub(i32x4.shl(i32x4.add(low, high), RUN_SHIFT), i32x4.extadd_pairwise_i16x8_u(excess));
}

/** `end - start` is a multiple of VECTOR, and at most BLOCK. */
function sumVectors(start: usize, end: usize): u32 {
  let at = start + ((end - start) & ~(RUN - 1));
  let lanes = at > start ? sumRuns(start, at) : i32x4.splat(0);
  for (; at < end; at += VECTOR) lanes = i32x4.add(lanes, i32x4.extadd_pairwise_i16x8_u(v128.load(at)));
  const pairs = i32x4.add(lanes, i32x4.shuffle(lanes, lanes, 2, 3, 0, 1));
  return i32x4.extract_lane(pairs, 0) + i32x4.extract_lane(pairs, 1);
}

/** A number plus its own rotation holds, in its high half, the sum of its halves with the carry added. */
function fold(total: u64): u16 {
  const half = u32((total + rotl<u64>(total, 32)) >> 32);
  return u16((half + rotl<u32>(half, 16)) >> 16);
}

export function sum(start: usize, end: usize): u32 {
  let total: u64 = 0;
  let at = start;
  while (end - at >= VECTOR) {
    const span = min(BLOCK, (end - at) & ~(VECTOR - 1));
    total += sumVectors(at, at + span);
    at += span;
  }
  const rest = end - at;
  if (rest & 8) total += u64(load<u32>(at)) + load<u32>(at, 4);
  if (rest & 4) total += load<u32>(at + (rest & 8));
  if (rest & 2) total += load<u16>(at + (rest & 12));
  if (rest & 1) total += load<u8>(end - 1);
  return bswap<u16>(fold(total));
}

export function copy(to: usize, start: usize, end: usize): void {
  memory.copy(to, start, end - start);
}
