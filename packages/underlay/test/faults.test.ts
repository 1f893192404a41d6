import { pattern } from '@support/bytes.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { parseAddress } from '@underpass/codecs';
import { PLANE_NAMES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import { outerChecksum, rig } from './rig.ts';

const packet = (size = 100, checksum = 'seed') =>
  ipv4(udp({ payload: pattern(size), checksum }), { fragment: 0x4000 });
const many = (count, size = 100) => new Array(count).fill(packet(size));

test('a frame of the MTU passes, and one a byte longer is dropped', () => {
  const link = rig('lisp', { mtu: 1500 }, { mtu: 9000 });
  expect(link.cross([packet(1464 - 28)]).wire[0]).toHaveLength(1500);
  expect(link.cross([packet(1465 - 28)])).toMatchObject({ wire: [], verdicts: ['link-mtu'] });
});

describe('loss', () => {
  test('takes its share of the frames, and names each', () => {
    const { delivered, verdicts } = rig('gue', { loss: 0.25 }).cross(many(4000));
    expect(verdicts.length / 4000).toBeCloseTo(0.25, 1);
    expect(new Set(verdicts)).toEqual(new Set(['link-loss']));
    expect(delivered.length + verdicts.length).toBe(4000);
  });

  test('follows the seed, whatever the batching and whatever probes pass', () => {
    const faults = { loss: 0.3, corrupt: 0.3, seed: 7 };
    const together = rig('gue', faults).cross(many(200)).ids;
    const link = rig('gue', faults);
    const singly = many(200).flatMap((one, index) => {
      link.cross([one], { isProbe: true });
      return link.cross([one]).ids.map(() => index);
    });
    expect(singly).toEqual(together);
    expect(rig('gue', { ...faults, seed: 8 }).cross(many(200)).ids).not.toEqual(together);
  });

  test('differs between the two directions', () => {
    const link = rig('gue', { loss: 0.5 });
    expect(link.cross(many(64), { direction: link.backward }).ids).not.toEqual(link.cross(many(64)).ids);
  });
});

describe('reordering', () => {
  test('loses nothing, and moves no frame by more than three places', () => {
    const { ids } = rig('gue', { reorder: 0.2 }).cross(many(500));
    expect(ids.toSorted((a, b) => a - b)).toEqual([...ids.keys()]);
    expect(Math.max(...ids.map((id, place) => Math.abs(place - id)))).toBe(3);
  });

  test('leaves the last frame of a batch for the next batch to overtake', () => {
    expect(rig('gue', { reorder: 1 }).cross(many(3)).crossing.stragglerId).toBe(2);
    expect(rig('gue').cross(many(3)).crossing.stragglerId).toBeUndefined();
  });
});

describe('corruption', () => {
  const good = packet(1400, 'good');
  const damaged = ({ delivered }) => delivered.filter((bytes) => Buffer.compare(bytes, good) !== 0).length;
  const offloaded = { settings: { rco: true } };

  test('on the wire always fails the frame check', () => {
    expect(rig('gue', { corrupt: 1 }).cross(many(200)).verdicts).toEqual(
      new Array(200).fill('bad-frame-check'),
    );
  });

  test.each([
    ['on a wire with no frame check', { frameCheck: false }],
    ['in a box', { corruptAt: 'box', via: ['bridge'] }],
  ])('%s is left to the outer checksum', (_, link) => {
    const { delivered, verdicts } = rig('gue', { corrupt: 1, ...link }, offloaded).cross(many(200, 1400));
    expect(delivered).toEqual([]);
    expect(verdicts).not.toContain('bad-frame-check');
    expect(verdicts.filter((reason) => reason === 'bad-outer-checksum').length).toBeGreaterThan(180);
  });

  test("in the sender's memory passes with offload, and is caught without", () => {
    const link = { corrupt: 1, corruptAt: 'sender' };
    expect(damaged(rig('gue', link, offloaded).cross(many(200, 1400)))).toBeGreaterThan(180);
    const software = { settings: { rco: true, nic: { tx: 'none' } } };
    expect(rig('gue', link, software).cross(many(200, 1400)).delivered).toEqual([]);
  });

  test.each(PLANE_NAMES)('of any bit of %s, anywhere, ends in a packet or a verdict', (plane) => {
    const inner = plane.includes('compact') ? ipv4 : ipv6;
    const packets = [0, 700].flatMap((size) =>
      new Array(40).fill(inner(tcp({ payload: pattern(size), checksum: 'seed' }))),
    );
    const router = { box: 'router', zeroPass: true };
    for (const corruptAt of ['sender', 'box']) {
      for (const [nic, link] of [
        [{ tso: true }, { via: ['router', 'nat', 'router'] }],
        [{ zeroPass: true }, { via: [router, 'nat'] }],
        [{ zeroPass: true }, { via: [router, router], ipv6Header: 'hop-copy' }],
      ]) {
        for (const family of [4, 6]) {
          const options = { family, settings: { rco: true, nic } };
          const { delivered, verdicts } = rig(
            plane,
            { mtu: 576, corrupt: 1, corruptAt, ...link },
            options,
          ).cross(packets);
          expect(delivered.length + verdicts.length).toBeGreaterThanOrEqual(packets.length);
        }
      }
    }
  });
});

test.each([
  { loss: 0.999 },
  { corrupt: 1 },
  { corrupt: 1, corruptAt: 'sender' },
  { corrupt: 1, corruptAt: 'box' },
])("GTE's segments arrive whole and in order under %j, and late", (faults) => {
  const sizes = [10, 3000, 20, 1400];
  const sender = faults.corruptAt === 'sender' ? { nic: { tx: 'none' } } : {};
  const link = rig('gte', { mtu: 1500, reorder: 1, delayMs: 5, via: ['bridge'], ...faults }, { sender });
  const { delivered, crossing } = link.cross(sizes.map((size) => packet(size)));
  expect(delivered).toEqual(sizes.map((size) => packet(size, 'good')));
  expect(crossing).toMatchObject({ delayMs: 605, stragglerId: undefined });
});

test.each([
  [true, 'good'],
  [false, 'bad'],
])("damage before GTE's offloaded checksum is delivered at once (RCO %s: it looks %s)", (rco, verdict) => {
  const link = rig('gte', { corrupt: 1, corruptAt: 'sender' }, { settings: { rco } });
  const { delivered, crossing } = link.cross([packet(1400)]);
  expect([delivered.map(outerChecksum), crossing.delayMs]).toEqual([[verdict], 0]);
  expect(delivered[0].subarray(28)).not.toEqual(pattern(1400));
});

test.each([
  [{ loss: 1 }, 'link-loss'],
  [{ failedLocators: [parseAddress('192.0.2.2')] }, 'locator-failed'],
])('%j is beyond retransmission, and breaks a GTE connection', (faults, reason) => {
  const { delivered, verdicts, crossing } = rig('gte', faults).cross([packet()]);
  expect([delivered, new Set(verdicts), crossing.breaksConnection]).toEqual([[], new Set([reason]), true]);
  expect(rig('gue', faults).cross([packet()]).crossing.breaksConnection).toBe(false);
});

test.each([
  ['192.0.2.1', 4, ['locator-failed']],
  ['192.0.2.2', 4, ['locator-failed']],
  ['192.0.2.3', 4, []],
  ['2001:db8:ffff::2', 6, ['locator-failed']],
  ['2001:db8:ffff::2', 4, []],
])('with %s failed, a frame in IPv%i gets the verdicts %j', (address, family, verdicts) => {
  const link = rig('gue', { failedLocators: [parseAddress(address)] }, { family });
  expect(link.cross([packet()]).verdicts).toEqual(verdicts);
});

test.each(['gue', 'gte'])('a probe on %s meets loss and delay', (plane) => {
  const link = rig(plane, { loss: 0.25, delayMs: 30 });
  const probes = many(400).map((one) => link.cross([one], { isProbe: true }));
  expect(probes.filter(({ verdicts }) => verdicts.length > 0).length / 400).toBeCloseTo(0.25, 1);
  expect(new Set(probes.map(({ crossing }) => crossing.delayMs))).toEqual(new Set([30]));
});

describe('a rate', () => {
  // With GUE, these are 1000 bytes from the outer IP header on, and so take a millisecond each.
  const frames = (count) => many(count, 1000 - 60);
  const limited = (rest = {}) => rig('gue', { rate: 8e6, queueMs: 10, ...rest });

  test('spaces the frames, and drops those that would wait longer than the queue allows', () => {
    const { wire, ids, verdicts, crossing } = limited({ delayMs: 5 }).cross(frames(15));
    expect(wire[0]).toHaveLength(1000);
    expect(ids.map((id) => crossing.elapsedMs(id))).toEqual([6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);
    expect(verdicts).toEqual(new Array(4).fill('link-queue-full'));
  });

  test('carries its rate under a load of three times as much, and saves nothing up while idle', () => {
    const link = limited();
    const carriedAt = (nowMs, count) => link.cross(frames(count), { nowMs }).wire.length;
    const carried = Array.from({ length: 1000 }, (_, nowMs) => carriedAt(nowMs, 3));
    expect(carried.reduce((sum, count) => sum + count)).toBe(1000 + 10);
    expect(carriedAt(60_000, 100)).toBe(11);
  });

  test('has a queue for each direction, which a probe passes', () => {
    const link = limited();
    link.cross(frames(20));
    expect(link.cross(frames(1)).verdicts).toEqual(['link-queue-full']);
    expect(link.cross(frames(1), { isProbe: true }).verdicts).toEqual([]);
    expect(link.cross(frames(1), { direction: link.backward }).verdicts).toEqual([]);
  });
});
