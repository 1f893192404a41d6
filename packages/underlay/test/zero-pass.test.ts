import { fromHex, pattern, toHex } from '@support/bytes.ts';
import { arena, bytesOf } from '@support/engine.ts';
import { ipv4, ipv6, slowSum, tcp, udp } from '@support/packets.ts';
import { PLANE_NAMES, RECEIVE_MODES, TRANSMIT_MODES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import { batchOf, outerChecksum, recorder, rig, word } from './rig.ts';

const DF = { id: 0, fragment: 0x4000 };
const payload = pattern(1201);
const SENT = ipv4(tcp({ payload, checksum: 'seed' }), DF);
const arriving = (routers = 0) => ipv4(tcp({ payload }), { ...DF, ttl: 64 - routers });
const HAS = { rco: true, nic: { zeroPass: true } };
const LACKS = { rco: true };

/** The four bytes after the EtherType, in hex, or `plain`. */
function headerOf({ kind, bytes }) {
  if (kind !== 'ethernet') return 'plain';
  expect(word(bytes, 12)).toBe(0x88b5);
  return Buffer.from(bytes.subarray(14, 18)).toString('hex');
}
const step = (steps, name) => steps.find((one) => one.name === name);

test.each([4, 6])(
  'over IPv%i with RCO the sender sums nothing, and the receiver makes one pass',
  (family) => {
    const link = rig('gue', {}, { family, settings: HAS });
    const { wire, delivered, steps } = link.cross([SENT]);
    expect(delivered).toEqual([arriving()]);
    expect(headerOf(steps[0])).toBe(family === 4 ? '001a0800' : '002e86dd');
    const { senderHost, senderNic, receiverNic, receiverHost } = link.summed();
    expect([senderHost, senderNic, receiverNic]).toEqual([0, 0, wire[0].length + (family === 4 ? 12 : 8)]);
    expect(receiverHost).toBeLessThan(200);
  },
);

describe.each(PLANE_NAMES)('%s from a zero-pass sender', (plane) => {
  const packets = [udp, tcp].flatMap((transport) =>
    ['e01d', '7014', '616263'].map(
      (hex) => (checksum) => ipv4(transport({ payload: fromHex(hex), checksum }), DF),
    ),
  );
  const sent = ['seed', 'good'].flatMap((checksum) => packets.map((make) => make(checksum)));
  const expected = ['good', 'good'].flatMap((checksum) => packets.map((make) => make(checksum)));

  test.each([
    ['to a neighbour that has it', true, 'standard'],
    ['to one that lacks it', false, 'standard'],
    ['under a redefined header', true, 'hop-copy'],
  ])('delivers what a plain sum gives, %s, with every NIC', (_, zeroPass, ipv6Header) => {
    for (const tx of TRANSMIT_MODES) {
      for (const rx of RECEIVE_MODES) {
        for (const [family, rco] of [4, 6].flatMap((one) => [false, true].map((other) => [one, other]))) {
          const ends = { sender: { nic: { tx, zeroPass: true } }, receiver: { nic: { rx, zeroPass } } };
          const { wire, delivered } = rig(
            plane,
            { ipv6Header },
            { family, settings: { rco }, ...ends },
          ).cross(sent);
          expect(
            Buffer.concat(delivered).equals(Buffer.concat(expected)),
            `${tx} ${rx} ${family} ${rco}`,
          ).toBe(true);
          expect(wire.map(outerChecksum)).not.toContain('bad');
        }
      }
    }
  });
});

test('under LCO the first hop writes the inner checksum', () => {
  const link = rig('lisp', {}, { settings: HAS });
  const { wire, steps } = link.cross([SENT]);
  expect(headerOf(steps[0])).toBe('00480800');
  expect(wire[0].slice(36)).toEqual(arriving());
  expect(link.summed().senderHost + link.summed().senderNic).toBeLessThan(64);
});

test.each(RECEIVE_MODES)('a receiver with rx %s reports in that way, after one pass', (rx) => {
  const link = rig('gue', {}, { sender: HAS, receiver: { rco: true, nic: { rx, zeroPass: true } } });
  expect(link.cross([SENT]).states).toEqual([rx]);
  expect(link.summed().receiverNic).toBeLessThan(1400);
});

test('fragments are summed at the source', () => {
  const link = rig('gue', { mtu: 1500 }, { settings: HAS });
  const datagram = (checksum) => ipv4(udp({ payload: pattern(3000), checksum }));
  const { delivered } = link.cross([datagram('seed')]);
  expect(Buffer.concat(delivered.map((fragment) => fragment.subarray(20)))).toEqual(
    Buffer.from(datagram('good').subarray(20)),
  );
  expect(link.summed().senderHost).toBeGreaterThan(3000);
});

describe.each([
  ['router', 1, '801a0800'],
  ['bridge', 0, 'ffff0800'],
])('a %s', (box, hops, added) => {
  function cross(zeroPass) {
    const [sender, receiver] = zeroPass.map((has) => (has ? HAS : LACKS));
    const link = rig('gue', { via: [{ box, zeroPass }] }, { sender, receiver });
    const { wire, delivered, steps } = link.cross([SENT]);
    expect(delivered).toEqual([arriving(hops)]);
    expect(outerChecksum(wire[0])).toBe('good');
    const passes = Object.values(link.summed()).map((bytes) => Math.floor(bytes / payload.length));
    return { before: headerOf(step(steps, 'link')), after: headerOf(step(steps, box)), passes };
  }

  // The passes are those of the sender's host and NIC, the box, and the receiver's NIC and host.
  test('out of a zero-pass network inserts the checksum and strips the header (case 1)', () => {
    expect(cross([true, false])).toEqual({ before: '001a0800', after: 'plain', passes: [0, 0, 1, 1, 0] });
  });

  test('into one adds the header, marked as inserted (case 2)', () => {
    expect(cross([false, true])).toEqual({ before: 'plain', after: added, passes: [0, 1, 0, 1, 0] });
  });

  test('between two keeps the header (case 3)', () => {
    expect(cross([true, true])).toEqual({ before: '001a0800', after: '801a0800', passes: [0, 0, 1, 1, 0] });
  });

  test('that is not the first hop sums nothing', () => {
    const link = rig('gue', { via: new Array(3).fill({ box, zeroPass: true }) }, { settings: HAS });
    const { wire } = link.cross([SENT]);
    expect(link.summed().boxes).toBe(wire[0].length + 12);
  });

  test.each([
    [true, '001a0800'],
    [false, 'plain'],
  ])(
    'leaves the checksum of its own packet to the first hop only on a zero-pass side (%s)',
    (zeroPass, header) => {
      const { forward } = rig('gue', { via: [{ box, zeroPass: [true, zeroPass] }] }, { settings: HAS });
      const packet = arena.load(ipv4(udp({ payload, checksum: 0xffff })), 'ipv4', 0);
      packet.setPartial(packet.start + 20, 6);
      packet.checksum = 'deferred';
      const [batch, observer] = [batchOf([packet]), recorder()];
      forward.originate(0, batch, { observer });
      expect(bytesOf(batch)).toEqual([ipv4(udp({ payload }))]);
      expect(headerOf(observer.steps[0])).toBe(header);
      expect(forward.meters.boxes.bytes === 0).toBe(zeroPass);
    },
  );

  test('does not cover up damage in its own memory, as it sums on input', () => {
    const link = { via: [{ box, zeroPass: true }], corrupt: 1, corruptAt: 'box' };
    expect(rig('gue', link, { settings: HAS }).cross(new Array(100).fill(SENT)).delivered).toEqual([]);
  });
});

test.each(['standard', 'router-update', 'hop-copy'])(
  "a router's ICMP error crosses zero-pass with the %s header",
  (ipv6Header) => {
    const router = { box: 'router', zeroPass: true };
    const link = rig('gue', { via: [router, router], ipv6Header }, { family: 6, settings: HAS });
    const reply = link.cross([ipv6(udp(), { hopLimit: 2 })]).crossing.replies[0].bytes();
    expect([reply[40], outerChecksum(reply)]).toEqual([3, 'good']);
    expect(reply.slice(56, 88)).toEqual(
      fromHex('20010db8ffff00000000000000000001 20010db8ffff00000000000000000002'),
    );
  },
);

describe('a sender whose neighbour lacks zero-pass', () => {
  test.each([
    ['complaint', 0],
    ['silence', 100],
  ])('finds out once, by %s, and loses nothing', (zeroPassRefusal, delayMs) => {
    const link = rig('gue', { zeroPassRefusal }, { sender: HAS, receiver: LACKS });
    expect(link.cross([SENT], { isProbe: true }).delivered).toEqual([arriving()]);
    const [first, second] = [link.cross([SENT, SENT]), link.cross([SENT])];
    const complaint = zeroPassRefusal === 'complaint' ? ['00000000'] : [];
    expect(first.steps.map(headerOf)).toEqual(['001a0800', ...complaint, 'plain', 'plain', 'plain']);
    expect(first).toMatchObject({ delivered: [arriving(), arriving()], crossing: { delayMs } });
    expect(second.steps.map(headerOf)).toEqual(['plain', 'plain', 'plain']);
    expect(second).toMatchObject({ delivered: [arriving()], crossing: { delayMs: 0 } });
    expect(second.steps[0].notes).toContain(`By ${zeroPassRefusal}`);
  });

  test('sees the complaint at its interface after a round trip, and only then sends plain frames', () => {
    const link = rig('gue', { delayMs: 10 }, { sender: HAS, receiver: LACKS });
    const seen = link.cross([SENT]).tapped.filter(({ site }) => site === 'west');
    expect(seen.map(({ afterMs, bytes }) => [afterMs, toHex(bytes.subarray(0, 18))])).toEqual([
      [0, '02000000000202000000000188b5001a0800'],
      [20, '02000000000102000000000288b500000000'],
      [20, expect.stringMatching(/^020000000002020000000001080045/)],
    ]);
    expect(seen[1].bytes).toHaveLength(60);
  });

  test('falls back by silence if the link loses its frame or the complaint', () => {
    const delays = Array.from({ length: 400 }, (_, seed) => {
      const link = rig('gue', { loss: 0.5, seed }, { sender: HAS, receiver: LACKS });
      return link.cross([SENT]).crossing.delayMs;
    });
    expect(new Set(delays)).toEqual(new Set([0, 100]));
    expect(delays.filter((delayMs) => delayMs === 0).length / 400).toBeCloseTo(0.25, 1);
  });

  test.each([
    ['generic', 'lisp', 'senderNic'],
    ['specific', 'gue', 'senderNic'],
    ['specific', 'lisp', 'senderHost'],
    ['none', 'gue', 'senderHost'],
  ])('with tx %s on %s falls back on its %s', (tx, plane, party) => {
    const link = rig(
      plane,
      { via: ['nat'] },
      { sender: { rco: true, nic: { tx, zeroPass: true } }, receiver: HAS },
    );
    link.cross([SENT]);
    expect(['senderHost', 'senderNic'].filter((name) => link.summed()[name] > payload.length)).toEqual([
      party,
    ]);
  });
});

describe.each([
  ['router-update', 0, [0, 1, 2]],
  ['hop-copy', 64, [0, 0, 0]],
])('the redefined IPv6 header with %s', (ipv6Header, hopCopy, additions) => {
  const via = ['bridge', 'router', 'router'].map((box) => ({ box, zeroPass: true }));
  const options = { family: 6, settings: HAS };

  test('crosses routers under one checksum, and reaches the host as standard IPv6', () => {
    const { wire, delivered, steps } = rig('gue', { via, ipv6Header }, options).cross([SENT]);
    expect(steps.slice(1, 5).map(headerOf)).toEqual(['003288b6', '803288b6', '803288b6', '803288b6']);
    const packets = steps.slice(2, 5).map(({ bytes }) => bytes.subarray(18));
    expect(slowSum(packets[0])).toBe(0xffff);
    expect(packets.map((bytes) => [bytes[7], bytes[10]])).toEqual(
      [64, 63, 62].map((limit) => [limit, hopCopy]),
    );
    expect(packets.map((bytes) => word(bytes, 8) - word(packets[0], 8))).toEqual(additions);
    expect([outerChecksum(wire[0]), delivered]).toEqual(['good', [arriving(2)]]);
  });

  test('catches damage in a box', () => {
    const link = rig('gue', { via, ipv6Header, corrupt: 1, corruptAt: 'box' }, options);
    expect(link.cross(new Array(100).fill(SENT)).wire).toEqual([]);
  });

  test('does not repair a bad checksum that compact LISP has folded into the outer one', () => {
    const link = rig('lisp-compact', { via, ipv6Header }, options);
    expect(link.cross([ipv4(tcp({ checksum: 0x1234 }), DF)]).verdicts).toEqual(['bad-outer-checksum']);
  });
});

test.each([
  [{ frameCheck: false }, /^frameCheck: must be true, as site "west" has zero-pass/],
  [
    { ipv6Header: 'hop-copy', via: [{ box: 'router', zeroPass: [true, false] }] },
    /box 1 \(router\) lacks it/,
  ],
  [{ via: [{ box: 'nat', zeroPass: true }] }, /^via.0.zeroPass: only a router or a bridge/],
  [{ corruptAt: 'box' }, /via lists none/],
])('%j is refused with the reason', (link, reason) => {
  expect(() => rig('gue', link, { settings: HAS })).toThrow(reason);
});
