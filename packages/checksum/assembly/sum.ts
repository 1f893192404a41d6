// The ones' complement sum of RFC 1071 in 128-bit SIMD. This file is AssemblyScript.
//
// Words are added little-endian and the result is swapped once (RFC 1071, section 2B).
// Each 32-bit lane keeps two totals: the lane as a whole, which wraps, and its high word alone.
// The total of the low words is their difference, so a vector costs a shift and two additions.

/** A lane's total cannot overflow within this many bytes. */
const BLOCK: usize = 1 << 18;

function addLanes(lanes: v128): u64 {
  const pairs = i64x2.add(i64x2.extend_low_i32x4_u(lanes), i64x2.extend_high_i32x4_u(lanes));
  return i64x2.extract_lane(pairs, 0) + i64x2.extract_lane(pairs, 1);
}

function addFour(a: v128, b: v128, c: v128, d: v128): v128 {
  return i32x4.add(i32x4.add(a, b), i32x4.add(c, d));
}

function addHighWords(a: v128, b: v128, c: v128, d: v128): v128 {
  return addFour(i32x4.shr_u(a, 16), i32x4.shr_u(b, 16), i32x4.shr_u(c, 16), i32x4.shr_u(d, 16));
}

/** Sums whole vectors: `end - start` is a multiple of 16 and at most BLOCK. */
function sumVectors(start: usize, end: usize): u64 {
  let whole = i32x4.splat(0);
  let high = i32x4.splat(0);
  let at = start;
  for (; at + 128 <= end; at += 128) {
    const a = v128.load(at);
    const b = v128.load(at, 16);
    const c = v128.load(at, 32);
    const d = v128.load(at, 48);
    const e = v128.load(at, 64);
    const f = v128.load(at, 80);
    const g = v128.load(at, 96);
    const h = v128.load(at, 112);
    whole = i32x4.add(whole, i32x4.add(addFour(a, b, c, d), addFour(e, f, g, h)));
    high = i32x4.add(high, i32x4.add(addHighWords(a, b, c, d), addHighWords(e, f, g, h)));
  }
  for (; at < end; at += 16) {
    const a = v128.load(at);
    whole = i32x4.add(whole, a);
    high = i32x4.add(high, i32x4.shr_u(a, 16));
  }
  const low = i32x4.sub(whole, i32x4.shl(high, 16));
  return addLanes(i32x4.add(low, high));
}

export function sum(start: usize, end: usize): u32 {
  let total: u64 = 0;
  let at = start;
  while (end - at >= 16) {
    const span = min(BLOCK, (end - at) & ~15);
    total += sumVectors(at, at + span);
    at += span;
  }
  for (; at + 4 <= end; at += 4) total += load<u32>(at);
  if (at + 2 <= end) {
    total += load<u16>(at);
    at += 2;
  }
  if (at < end) total += load<u8>(at);

  total = (total & 0xffffffff) + (total >> 32);
  total = (total & 0xffff) + (total >> 16);
  total = (total & 0xffff) + (total >> 16);
  total = (total & 0xffff) + (total >> 16);
  return bswap<u16>(u16(total));
}
