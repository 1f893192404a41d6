import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DelayLine, type DelayLineOwner, MAX_HELD_BYTES } from '../src/delay-line.ts';

let events: string[];
let owner: DelayLineOwner;
let line: DelayLine;
const parcel = (name, size = 1) => ({ name, size });

beforeEach(() => {
  vi.useFakeTimers();
  const start = performance.now();
  const log = (what) => (held) => events.push(`${held.name} ${what} at ${performance.now() - start}`);
  events = [];
  owner = { heldBytes: 0, arrive: log('arrives'), overflow: log('overflows') };
  line = new DelayLine(owner);
});
afterEach(() => vi.useRealTimers());

test('a parcel waits for its delay, and for any ahead of it', () => {
  line.add(parcel('a'), 200);
  line.add(parcel('b'), 10);
  line.add(parcel('c'), 300);
  vi.runAllTimers();
  expect(events).toEqual(['a arrives at 200', 'b arrives at 200', 'c arrives at 300']);
  expect(owner.heldBytes).toBe(0);
});

test('a shortened delay applies to what is in flight', () => {
  line.add(parcel('a'), 10_000);
  vi.advanceTimersByTime(100);
  line.shortenTo(20);
  vi.runAllTimers();
  expect(events).toEqual(['a arrives at 120']);
});

test('a straggler follows the next parcel, or goes on alone after 50 ms', () => {
  line.holdStraggler(parcel('a'), 5);
  line.add(parcel('b'), 5);
  line.releaseStraggler();
  line.holdStraggler(parcel('c'), 5);
  vi.runAllTimers();
  expect(events).toEqual(['b arrives at 5', 'a arrives at 5', 'c arrives at 55']);
});

test('all lines share one limit', () => {
  new DelayLine(owner).add(parcel('a', MAX_HELD_BYTES), 5);
  line.add(parcel('b'), 5);
  vi.runAllTimers();
  expect(events).toEqual(['b overflows at 0', 'a arrives at 5']);
});
