import { concat, fromHex, toHex } from '@support/bytes.ts';
import { arena, path } from '@support/engine.ts';
import { inUdp, OUTER_V4 } from '@support/outers.ts';
import { ethernet, ipv4, ipv6, raw, tcp } from '@support/packets.ts';
import { shim } from '@underpass/codecs/wire';
import { describe, expect, test } from 'vitest';

const INNER = ipv4(tcp());
const FRAME = { kind: 'ethernet' };
const frame = (tags, checksum = 'good') => ethernet(ipv4(tcp({ checksum })), { tags });
const trunk = (vlan) => ({
  vlanInstances: new Map([[vlan, 100]]),
  trunkInstances: [100],
  rco: true,
  greChecksum: true,
});

describe('a trunk', () => {
  test.each(['lisp-gpe', 'vxlan', 'geneve', 'gue', 'nvgre'])(
    'on %s carries its VLAN in that instance, and others in its own',
    (plane) => {
      const tunnel = path(plane, { settings: trunk(10) });
      expect([tunnel.cross(frame([]), FRAME).delivered, tunnel.arrival.instance]).toEqual([[frame([])], 0]);
      const tagged = path(plane, { settings: trunk(10), instance: 100 });
      expect(tagged.cross(frame([10], 'seed'), FRAME).delivered).toEqual([frame([10])]);
    },
  );

  test.each([
    ['another VLAN', [0xa00a], [0xa014]],
    ['none', [], [20]],
  ])('puts a frame into its own VLAN if the sender used %s', (_name, sent, received) => {
    const tunnel = path('vxlan', { receiver: trunk(20), instance: 100 });
    expect(tunnel.cross(frame(sent), FRAME).delivered).toEqual([frame(received)]);
  });

  test('keeps other instances out of its VLAN', () => {
    expect(path('vxlan', { receiver: trunk(10) }).cross(frame([10]), FRAME).verdicts).toEqual([
      'wrong-instance',
    ]);
    expect(path('lisp', { receiver: trunk(10), instance: 100 }).cross(INNER).verdicts).toEqual([
      'wrong-instance',
    ]);
  });
});

describe('NVGRE', () => {
  test('removes every tag, and counts none against the MTU', () => {
    const { wire } = path('nvgre', { mtu: 28 + 54 + 14 }).send(
      ethernet(ipv4(tcp({ payload: new Uint8Array(14) })), { tags: [10, 20] }),
      FRAME,
    );
    expect(wire.map((packet) => packet.slice(28))).toEqual([
      ethernet(ipv4(tcp({ payload: new Uint8Array(14) }))),
    ]);
  });

  test('drops a tagged frame, which a capture still shows', () => {
    const wire = ipv4(raw(47, concat(fromHex('20006558 00000000'), frame([10]))), OUTER_V4);
    expect(path('nvgre').receive(wire).verdicts).toEqual(['tagged-frame']);
    expect(path('nvgre', { role: 'observer' }).receive(wire).delivered).toEqual([frame([10])]);
  });
});

describe('NSH that holds IP', () => {
  const nsh = (trafficClass) => concat(fromHex('0fc20202 00002aff'), ipv6(tcp(), { trafficClass }));

  test('lends the tunnel its DSCP and ECN', () => {
    expect(path('lisp-gpe').send(nsh(0xba), { kind: 'nsh' }).wire[0][1]).toBe(0xba);
  });

  test('takes a congestion mark', () => {
    const wire = inUdp(4341, '04000004 00000000', nsh(0xba), { tos: 3 });
    expect(path('lisp-gpe').receive(wire).delivered).toEqual([nsh(0xbb)]);
  });
});

describe('group policy', () => {
  const withShims = (shims) => inUdp(4341, `04000080 00000000 ${shims}`, INNER);

  test("tells the source's group from the destination's", () => {
    const { receive, arrival } = path('lisp-gpe');
    receive(withShims('00010080 00000007  01010001 00000009'));
    expect([arrival.groupPolicy, arrival.destinationGroup]).toEqual([7, 9]);
    receive(withShims('01010001 00000009'));
    expect([arrival.groupPolicy, arrival.destinationGroup]).toEqual([undefined, 9]);
  });

  test('allows one shim of a type', () => {
    const wire = withShims('00010080 00000007  00010001 00000009');
    expect(path('lisp-gpe').receive(wire).verdicts).toEqual(['malformed-tunnel']);
  });

  test.each(['lisp-gpe', 'vxlan', 'vxlan-gpe'])(
    'on %s is refused by group, and none counts as 0',
    (plane) => {
      const verdicts = (groupPolicy) =>
        path(plane, { sender: { groupPolicy }, receiver: { refuseGroups: [0, 7] } }).cross(INNER).verdicts;
      expect([7, 8, undefined].map(verdicts)).toEqual([['group-refused'], [], ['group-refused']]);
    },
  );
});

test.each([
  ['7f', ['unknown-payload']],
  ['82', []],
  ['ff', []],
])('next protocol 0x%s in front of what looks like a shim gives %j', (next, verdicts) => {
  expect(path('lisp-gpe').receive(inUdp(4341, `040000${next} 00000000 00000001`, INNER)).verdicts).toEqual(
    verdicts,
  );
});

describe('an iOAM trace', () => {
  const receiver = { ioam: { nodeId: 0xabcdef, slots: 1 } };
  const traceAt = ({ ioam }) => shim.readHopTrace(arena.view, ioam);

  test.each(['lisp-gpe', 'vxlan-gpe'])(
    "on %s gains the receiver's node, and checksums stay right",
    (plane) => {
      const tunnel = path(plane, {
        settings: { rco: true },
        sender: { ioam: { nodeId: 1, slots: 3 } },
        receiver,
      });
      const [wire] = tunnel.send(ipv4(tcp({ checksum: 'seed' }))).wire;
      const { delivered } = tunnel.receive(inUdp(tunnel.tunnel.port, '', wire.subarray(28), { ttl: 62 }));
      const { ioam, innerChecksum } = tunnel.arrival;
      expect([delivered, innerChecksum]).toEqual([[ipv4(tcp(), { ttl: 62 })], 'good']);
      expect(toHex(arena.bytes.subarray(ioam + 4, ioam + 24))).toBe(
        '0000080180000000000000003eabcdef40000001',
      );
      expect(traceAt(tunnel.arrival).nodes).toEqual([
        { nodeId: 1, hopLimit: 64 },
        { nodeId: 0xabcdef, hopLimit: 62 },
      ]);
    },
  );

  test('that is full is marked as overflowed', () => {
    const tunnel = path('lisp-gpe', { sender: { ioam: { nodeId: 1, slots: 1 } }, receiver });
    tunnel.cross(INNER);
    expect(traceAt(tunnel.arrival)).toEqual({ nodes: [{ nodeId: 1, hopLimit: 64 }], overflow: true });
  });

  test('that claims more room than it has is left alone', () => {
    const tunnel = path('lisp-gpe', { receiver });
    const wire = inUdp(4341, '04000081 00000000 00030001 00000805 80000000 00000000', INNER);
    expect([tunnel.receive(wire).delivered, tunnel.arrival.ioam]).toEqual([[INNER], 0]);
  });
});
