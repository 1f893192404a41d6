// Each plane's header, against vectors worked out from its specification.
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { path } from '@support/engine.ts';
import { inUdp, OUTER_V4 } from '@support/outers.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, TcpFlags, tcp, udp } from '@support/packets.ts';
import { parsePrefix } from '@underpass/codecs';
import { lisp } from '@underpass/codecs/wire';
import { PLANE_NAMES, PLANES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';

const V4 = ipv4(tcp(), { id: 0, fragment: 0x4000 });
const V4_SEED = ipv4(tcp({ checksum: 'seed' }), { id: 0, fragment: 0x4000 });
const V6 = ipv6(udp({ payload: pattern(9) }));
const FRAME = ethernet(pattern(28), { etherType: 0x0806, tags: [0xa064] });
const NSH = concat(fromHex('0fc20201 00002aff'), V4);
const PAYLOADS = { ipv4: V4, ipv6: V6, ethernet: FRAME, nsh: NSH };
const squeeze = (text) => text.replace(/\s/g, '');

/** The bytes between the outer UDP header and the payload, over IPv4. */
function headerOf(tunnel, inner = V4, kind = undefined) {
  const [wire] = tunnel.send(inner, kind ? { kind } : {}).wire;
  return toHex(wire.subarray(28, wire.length - inner.length));
}

describe.each(PLANE_NAMES)('%s', (plane) => {
  test.each(Object.keys(PAYLOADS))('carries %s over both families, or refuses it by name', (kind) => {
    const { payloads } = PLANES[plane];
    const isFramed = !payloads.includes('ipv4') && kind.startsWith('ip');
    const isUntagged = plane === 'nvgre' && kind === 'ethernet';
    const carried = isUntagged ? concat(FRAME.subarray(0, 12), FRAME.subarray(16)) : PAYLOADS[kind];
    const expected = payloads.includes(kind) || isFramed ? [[carried], []] : [[], ['payload-not-carried']];
    for (const family of [4, 6]) {
      const tunnel = path(plane, { family });
      const { delivered, verdicts, wire } = tunnel.cross(PAYLOADS[kind], { kind });
      expect([delivered, verdicts]).toEqual(expected);
      if (wire.length > 0)
        expect(wire.at(-1).length).toBe(carried.length + tunnel.tunnel.overhead(kind, false));
    }
  });

  test('keeps instances apart', () => {
    const cross = (instance) => path(plane, { sender: { instance: 7 }, receiver: { instance } }).cross(V4);
    expect(cross(7).verdicts).toEqual(plane === 'gue1' ? ['instance-not-carried'] : []);
    expect(cross(0).verdicts).toEqual([plane === 'gue1' ? 'instance-not-carried' : 'wrong-instance']);
  });

  test('is refused by a site that did not offer it', () => {
    const { verdicts } = path(plane, { receiver: { planes: [plane === 'lisp' ? 'gue' : 'lisp'] } }).cross(V4);
    expect(new Set(verdicts)).toEqual(new Set(['plane-not-offered']));
  });
});

describe('LISP and LISP-GPE', () => {
  const { nonce, echoRequest, versions, locatorStatus } = lisp.Flag;
  test.each([
    ['lisp', 0, {}, '00000000 00000000'],
    [
      'lisp',
      0,
      { flags: nonce | echoRequest | locatorStatus, nonce: 0xabcdef, locatorStatus: 0x80000005 },
      'e0abcdef 80000005',
    ],
    [
      'lisp',
      0x1234,
      { flags: versions | locatorStatus, sourceVersion: 0xabc, destinationVersion: 0x123, locatorStatus: 5 },
      '58abc123 00123405',
    ],
    ['lisp-gpe', 0, {}, '04000001 00000000'],
    ['lisp-gpe', 0, { flags: nonce, nonce: 0xcdef }, '84cdef01 00000000'],
    [
      'lisp-gpe',
      0xffffff,
      { flags: versions, sourceVersion: 0xbc, destinationVersion: 0x23 },
      '1cbc2301 ffffff00',
    ],
  ])('%s in instance %i with %j', (plane, instance, signals, header) => {
    const tunnel = path(plane, { settings: { instance } });
    Object.assign(tunnel.tunnel.signals, signals);
    expect(headerOf(tunnel)).toBe(squeeze(header));
    expect(tunnel.receive(inUdp(4341, header, V4)).delivered).toEqual([V4]);
    expect(tunnel.arrival.signals).toMatchObject({ flags: 0, ...signals });
  });

  test('GPE names each payload', () => {
    const next = Object.entries(PAYLOADS).map(([kind, bytes]) =>
      headerOf(path('lisp-gpe'), bytes, kind).slice(6, 8),
    );
    expect(next).toEqual(['01', '02', '03', '04']);
  });

  test('LISP-L2 always sets I', () =>
    expect(headerOf(path('lisp-l2'), FRAME, 'ethernet')).toBe('0800000000000000'));

  test('chains GBP, an iOAM trace and RCO', () => {
    const tunnel = path('lisp-gpe', {
      settings: { rco: true, groupPolicy: 0x4321, ioam: { nodeId: 0xa1b2c3, slots: 2 } },
    });
    const header =
      '04000080 00000000  00010081 00004321  000400fe 00000801 80000000 00000000 40a1b2c3  00010001 00400050';
    expect(headerOf(tunnel, V4_SEED)).toBe(squeeze(header));
    expect([tunnel.receive(inUdp(4341, header, V4_SEED)).delivered, tunnel.arrival.groupPolicy]).toEqual([
      [V4],
      0x4321,
    ]);
  });

  test.each([
    ['skips unknown shims', '040000aa 00000000 070200bb 0102030405060708 00000001', []],
    ['takes 16 shims', `040000aa 00000000 ${'000000aa'.repeat(15)} 00000001`, []],
    ['refuses 17', `040000aa 00000000 ${'000000aa'.repeat(16)} 00000001`, ['malformed-tunnel']],
    ['refuses a shim that runs past the end', '040000aa 00000000 00ff0001', ['malformed-tunnel']],
    ['refuses an unassigned next protocol', '04000005 00000000', ['unknown-payload']],
    ['refuses a payload of the other family', '04000002 00000000', ['malformed-inner']],
    ['refuses an encrypted payload', '01000000 00000000', ['unsupported-flag']],
    ['refuses RCO that was not negotiated', '040000fe 00000000 00010001 00240034', ['rco-not-offered']],
  ])('%s', (_name, header, verdicts) =>
    expect(path('lisp-gpe').receive(inUdp(4341, header, V4)).verdicts).toEqual(verdicts),
  );
});

describe('compact LISP', () => {
  const RTP = ipv4(udp({ payload: pattern(32) }), { id: 0, fragment: 0x4000 });
  const size = (plane, packet) => path(plane, { family: 6 }).send(packet).wire[0].length;

  test('has the sizes that its format gives', () => {
    const sizes = [V4, RTP].map((packet) =>
      ['lisp', 'lisp-compact', 'lisp-compact2'].map((plane) => size(plane, packet)),
    );
    expect(sizes).toEqual([
      [96, 68, 64],
      [116, 88, 84],
    ]);
  });

  test('form 1 follows figure 6', () => {
    const [wire] = path('lisp-compact', { settings: { instance: 9 } }).send(V4).wire;
    expect(toHex(wire.subarray(8, 40))).toBe(
      squeeze('20010db800c10001 00 0a010001 06 03e8  20010db800c10002 00 0a020001 00 07d0'),
    );
    expect(toHex(wire.subarray(48))).toBe(squeeze('0c000000 00000900  00000001 00000001 5010 2000'));
  });

  test('form 2 follows figure 9', () => {
    const [wire] = path('lisp-compact2', { settings: { instance: 9 } }).send(RTP).wire;
    expect(toHex(wire.subarray(8, 44))).toBe(
      squeeze('20010db800c20001 0a010001 00000900  20010db800c20002 0a020001 00 11 07d0  03e8 10f5'),
    );
    expect(wire.slice(48)).toEqual(concat(fromHex('0c000000'), pattern(32)));
  });

  // The examples of RFC 6052, section 2.4, embed 192.0.2.33.
  test.each([
    ['2001:db8::/32', '20010db8c00002210000000000'],
    ['2001:db8:100::/40', '20010db801c000020021000000'],
    ['2001:db8:122::/48', '20010db80122c0000002210000'],
    ['2001:db8:122:300::/56', '20010db8012203c00000022100'],
    ['2001:db8:122:344::/64', '20010db80122034400c0000221'],
  ])('form 1 embeds an EID in %s', (prefix, expected) => {
    const packet = ipv4(udp(), { source: 'c0000221', id: 0, fragment: 0x4000 });
    const { wire, delivered } = path('lisp-compact', {
      settings: { compactPrefix: parsePrefix(prefix) },
    }).cross(packet);
    expect([toHex(wire[0].subarray(8, 21)), delivered]).toEqual([expected, [packet]]);
  });

  test('keeps TCP options, TTL and traffic class, and loses the ID and flags', () => {
    const segment = tcp({ options: fromHex('020405b4'), payload: pattern(7) });
    const { delivered } = path('lisp-compact').cross(ipv4(segment, { id: 77, ttl: 9, tos: 0xba }));
    expect(delivered).toEqual([ipv4(segment, { id: 0, fragment: 0x4000, ttl: 9, tos: 0xba })]);
  });

  test('computes in full a UDP checksum that was absent', () => {
    expect(path('lisp-compact').cross(ipv4(udp({ payload: pattern(32), checksum: 0 }))).delivered).toEqual([
      RTP,
    ]);
  });

  test.each([
    ['compact-fragment', ipv4(udp(), { fragment: 0x2000 })],
    ['compact-fragment', ipv4(udp({ payload: pattern(1500) }))],
    ['compact-ip-options', ipv4(udp(), { options: fromHex('01010101') })],
    ['compact-urgent', ipv4(tcp({ flags: TcpFlags.urg }))],
    ['compact-protocol', ipv4(raw(1, pattern(8)))],
    ['compact-protocol', V4.map((byte, index) => (index === 10 ? ~byte : byte))],
  ])('refuses with %s', (reason, packet) =>
    expect(path('lisp-compact', { mtu: 1500 }).send(packet).verdicts).toEqual([reason]),
  );

  test.each([
    [
      'lisp-compact',
      '20010db800c10001000a01000111ffff',
      '20010db800c10002000a020001ffffff',
      '0400000000000000',
    ],
    ['lisp-compact2', '20010db800c200010a01000100000000', '20010db800c200020a020001ff110000', '04000000'],
  ])("%s drops a packet with the draft's fragment marker", (plane, source, destination, header) => {
    expect(
      path(plane).receive(inUdp(4341, header, pattern(16), { family: 6, source, destination })).verdicts,
    ).toEqual(['compact-fragment']);
  });

  test('sends nothing of segments that would need fragmenting', () => {
    const packet = ipv4(tcp({ payload: pattern(3000), checksum: 'seed' }));
    const { wire, verdicts } = path('lisp-compact', { mtu: 1280 }).send(packet, { segmentSize: 1500 });
    expect([wire, verdicts]).toEqual([[], ['compact-fragment', 'compact-fragment']]);
  });

  test('shares a port and a flag with GPE at one site', () => {
    const wire = ['lisp-compact', 'lisp-gpe', 'lisp-compact2', 'lisp'].map(
      (plane) => path(plane, { family: 6 }).send(V4).wire[0],
    );
    expect(path('lisp').receive(...wire).delivered).toEqual([V4, V4, V4, V4]);
  });
});

describe('Geneve', () => {
  const receive = (header, options = {}) => path('geneve', options).receive(inUdp(6081, header, FRAME));
  const instance = { settings: { instance: 100 } };

  test('finds the frame after an option', () =>
    expect(receive('02006558 00006400 ffff0101 00000000', instance).delivered).toEqual([FRAME]));

  test('an endpoint drops an unknown critical option, and an observer warns', () => {
    const header = '02406558 00006400 ffff8101 00000000';
    expect(receive(header, instance).verdicts).toEqual(['unknown-critical-option']);
    const observer = path('geneve', { role: 'observer' });
    expect([observer.receive(inUdp(6081, header, FRAME)).delivered, observer.arrival.warning]).toEqual([
      [FRAME],
      'unknown-critical-option',
    ]);
  });

  test('a critical option that the site sends is known to it', () => {
    const geneveOptions = [{ class: 0xffff, type: 0x81, data: new Uint8Array(4) }];
    expect(receive('02406558 00000000 ffff8101 00000000', { settings: { geneveOptions } }).delivered).toEqual(
      [FRAME],
    );
  });

  test('refuses an option that overruns the header', () =>
    expect(receive('01006558 00000000 ffff0101').verdicts).toEqual(['malformed-tunnel']));

  test('counts RCO from the start of its header', () => {
    expect(headerOf(path('geneve', { settings: { rco: true } }), ethernet(V4_SEED), 'ethernet')).toBe(
      squeeze('02406558 00000000 ff008101 00320042'),
    );
  });
});

describe('receiving RCO', () => {
  const modes = ['none', 'complete', 'unnecessary'];
  const receive = (rx, wire) => path('geneve', { settings: { rco: true, nic: { rx } } }).receive(wire);

  test.each(modes)('restores nested checksums from several pairs, in any order (%s)', (rx) => {
    const nested = (checksum) => {
      const innermost = ipv4(tcp({ payload: pattern(33), checksum }));
      return ipv4(udp({ destinationPort: 6080, payload: innermost, checksum }));
    };
    for (const pairs of ['0028002e 00440054', '00440054 0028002e']) {
      expect(
        receive(rx, inUdp(6081, `03400800 00000000 ff008102 ${pairs}`, nested('seed'))).delivered,
      ).toEqual([nested('good')]);
    }
  });

  test.each(modes)('restores a checksum at an odd offset (%s)', (rx) => {
    const frame = ethernet(concat(fromHex('77'), new Uint8Array(2), pattern(40)), { etherType: 0x88b7 });
    const [delivered] = receive(rx, inUdp(6081, '02406558 00000000 ff008101 001f001f', frame)).delivered;
    expect(viewOf(delivered).getUint16(15)).toBe(~slowSum(pattern(40)) & 0xffff);
  });

  test.each(modes)('leaves out bytes after the inner packet (%s)', (rx) => {
    const padded = (checksum) =>
      concat(ethernet(ipv4(tcp({ payload: pattern(1), checksum }))), fromHex('aabbccddee'));
    expect(receive(rx, inUdp(4789, '08200000 00000011', padded('seed'))).delivered).toEqual([padded('good')]);
  });

  test.each(modes)('works under a GRE checksum (%s)', (rx) => {
    const gre = concat(fromHex('a0006558 0000 8022 00000000'), ethernet(V4_SEED));
    viewOf(gre).setUint16(4, ~slowSum(gre));
    expect(receive(rx, ipv4(raw(47, gre), OUTER_V4)).delivered).toEqual([ethernet(V4)]);
  });

  test.each([
    ['zero-checksum', '02040001 80000000 00140024', { checksum: 0 }],
    ['bad-outer-checksum', '02040001 80000000 00140024', { checksum: 0x1234 }],
    ['bad-rco-offset', '02040001 80000000 00140027', {}],
    ['bad-rco-offset', '02040001 80000000 00140002', {}],
    ['bad-rco-offset', '02040001 80000000 00000002', {}],
    ['bad-rco-offset', '02040001 80000000 ffffffff', {}],
  ])('drops with %s', (reason, header, outer) =>
    expect(receive('complete', inUdp(6080, header, V4_SEED, outer)).verdicts).toEqual([reason]),
  );

  test.each(modes)('verifies what it restores, so merging cannot hide a wrong seed (%s)', (rx) => {
    for (const seed of [0x1234, 'good']) {
      const segment = (sequence, checksum) =>
        ethernet(ipv4(tcp({ sequence, payload: pattern(10), checksum }), { id: 0, fragment: 0x4000 }));
      const wire = [segment(1, 'seed'), segment(11, seed)].map((frame) =>
        inUdp(4789, '08200000 00000011', frame),
      );
      const tunnel = path('vxlan', { settings: { rco: true, nic: { rx, gro: true } } });
      expect([tunnel.receive(...wire).delivered.length, tunnel.arrival.innerChecksum]).toEqual([2, 'bad']);
    }
  });

  test('an observer does not let RCO cover up damage', () => {
    const wire = inUdp(
      6080,
      '02040001 80000000 00140024',
      ipv4(tcp({ payload: pattern(4), checksum: 'seed' })),
    );
    wire[wire.length - 1] ^= 1;
    const observer = path('gue', { role: 'observer' });
    const [delivered] = observer.receive(wire).delivered;
    expect([delivered.slice(36, 38), observer.arrival.warning]).toEqual([
      ipv4(tcp({ payload: pattern(4) })).slice(36, 38),
      'bad-outer-checksum',
    ]);
  });
});
