// Each random fault is measured over many frames and compared with what was set. The tolerances are about four
// standard deviations, and the seeds are fixed.
import { pattern } from '@support/bytes.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { describe, expect, test } from 'vitest';
import { bareLink, rig } from './rig.ts';

const frame = ipv4(udp());
const many = (count) => new Array(count).fill(frame);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const expectWithin = (value, wanted, tolerance) => expect(Math.abs(value - wanted)).toBeLessThan(tolerance);

/** The lengths of the runs of frames that are missing between those that arrived. */
const runsOfLosses = (ids) => ids.map((id, index) => id - (ids[index - 1] ?? -1) - 1).filter(Boolean);

test('a seed strikes the same frames as it did in release 0.1.0', () => {
  const cross = bareLink({ loss: 0.2, corrupt: 0.2, reorder: 0.3, seed: 7 });
  expect(cross(many(24)).ids).toEqual([0, 1, 7, 5, 11, 2, 12, 13, 14, 15, 16, 19, 20, 18, 21, 22, 23]);
  expect(cross(many(24), { from: 'east' }).ids).toEqual([0, 7, 6, 9, 3, 12, 15, 11, 16, 17, 18, 20, 21]);
});

test('each fault follows the seed, whatever the batching, the probes and the other faults', () => {
  const faults = { loss: 0.3, lossBurst: 3, duplicate: 0.3, delayMs: 10, jitterMs: 5, seed: 3 };
  const fates = ({ ids, crossing }) => ids.map((id) => crossing.elapsedMs(id));
  const together = bareLink(faults)(many(200));
  const cross = bareLink(faults);
  const singly = many(200).flatMap(() => {
    cross([frame], { isProbe: true });
    return fates(cross([frame]));
  });
  expect(singly).toEqual(fates(together));
  expect(fates(bareLink({ ...faults, seed: 4 })(many(200)))).not.toEqual(singly);
  expect(bareLink({ ...faults, duplicate: 0, jitterMs: 0 })(many(200)).ids).toEqual([
    ...new Set(together.ids),
  ]);
});

describe('bursts of loss', () => {
  test.each([
    [0.05, 8, 0.015, 1.5],
    [0.3, 3, 0.02, 0.15],
    [0.2, 1, 0.01, 0.001],
  ])('of %d in runs of %d have that share and that mean run', (loss, lossBurst, shareError, runError) => {
    const { ids, verdicts } = bareLink({ loss, lossBurst })(many(50_000));
    expectWithin(verdicts.length / 50_000, loss, shareError);
    expectWithin(mean(runsOfLosses(ids)), lossBurst, runError);
    expect(new Set(verdicts)).toEqual(new Set(['link-loss']));
  });

  test('keep the share when the runs asked for are too short to reach it', () => {
    expectWithin(bareLink({ loss: 0.8, lossBurst: 2 })(many(20_000)).verdicts.length / 20_000, 0.8, 0.01);
  });
});

describe('jitter', () => {
  const delays = (link) => {
    const { ids, crossing } = bareLink(link)(many(10_000));
    expect(ids).toEqual([...ids.keys()]);
    return ids.map((id) => crossing.elapsedMs(id));
  };

  test('spreads the delays evenly on both sides of delayMs', () => {
    const tenths = new Array(10).fill(0);
    for (const delay of delays({ delayMs: 20, jitterMs: 5 })) tenths[Math.floor(delay - 15)]++;
    expect(Object.keys(tenths)).toHaveLength(10);
    for (const count of tenths) expectWithin(count, 1000, 120);
  });

  test('makes no delay negative', () => {
    expect(Math.min(...delays({ delayMs: 1, jitterMs: 5 }))).toBe(0);
  });
});

describe('duplicates', () => {
  test('take their share, and each follows its original', () => {
    const { ids, crossing } = bareLink({ duplicate: 0.1 })(many(10_000));
    expectWithin(ids.length - 10_000, 1000, 120);
    expect(crossing.duplicates).toBe(ids.length - 10_000);
    expect(ids).toEqual(ids.toSorted((a, b) => a - b));
  });

  test.each([false, true])('are delivered whole, with zero-pass %s', (zeroPass) => {
    const link = rig('gue', { duplicate: 1 }, { settings: { nic: { zeroPass } } });
    const { delivered } = link.cross([ipv4(udp({ payload: pattern(99), checksum: 'seed' }))]);
    const sent = ipv4(udp({ payload: pattern(99) }));
    expect(delivered).toEqual([sent, sent]);
  });

  test('of TCP segments arrive only where a real stack is there to discard them', () => {
    const cross = bareLink({ duplicate: 1 });
    expect(cross([ipv4(tcp())]).ids).toEqual([0]);
    expect(cross([ipv4(tcp())], { hasTcpStack: true }).ids).toEqual([0, 0]);
  });
});

test("one site's faults override the link's own, for its frames alone", () => {
  const cross = bareLink({ loss: 0.1, delayMs: 5, from: { east: { loss: 0.5, rate: 1e9 } } });
  const [there, back] = ['west', 'east'].map((from) => cross(many(10_000), { from }));
  expectWithin(there.verdicts.length, 1000, 120);
  expectWithin(back.verdicts.length, 5000, 200);
  expect([there.crossing.delayMs, back.crossing.delayMs]).toEqual([5, 5]);
  expect([there.crossing.sentAfterMs?.size, back.crossing.sentAfterMs?.size]).toEqual([undefined, 10_000]);
});

test.each([false, true])(
  'a hidden MTU drops one byte too many without a word, with zero-pass %s',
  (zeroPass) => {
    const link = rig('lisp', { hiddenMtu: 1400 }, { settings: { nic: { zeroPass } } });
    const sized = (outer) => ipv4(udp({ payload: pattern(outer - 36 - 28) }));
    const { wire, verdicts, crossing } = link.cross([sized(1400), sized(1401)]);
    expect([wire.map(({ length }) => length), verdicts, crossing.replies]).toEqual([
      [1400],
      ['hidden-mtu'],
      [],
    ]);
  },
);

describe('equal-cost paths', () => {
  const flows = (ip) => Array.from({ length: 4000 }, (_, port) => ip(udp({ sourcePort: 49_152 + port })));

  test.each([ipv4, ipv6])('share the flows evenly, and each flow keeps to one', (ip) => {
    const sent = flows(ip);
    const timesLost = new Array(4000).fill(4);
    for (const path of [0, 1, 2, 3]) {
      const cross = bareLink({ paths: 4, failedPaths: [path] });
      const { ids, verdicts } = cross(sent);
      expectWithin(verdicts.length, 1000, 110);
      expect(new Set(verdicts)).toEqual(new Set(['path-failed']));
      expect(cross(sent).ids).toEqual(ids);
      for (const id of ids) timesLost[id]--;
    }
    expect(new Set(timesLost)).toEqual(new Set([1]));
  });

  test('carry probes as long as one path works', () => {
    const probes = flows(ipv4).slice(0, 20);
    expect(bareLink({ paths: 2, failedPaths: [0] })(probes, { isProbe: true }).ids).toHaveLength(20);
    expect(bareLink({ paths: 2, failedPaths: [0, 1] })(probes, { isProbe: true }).ids).toEqual([]);
  });
});
