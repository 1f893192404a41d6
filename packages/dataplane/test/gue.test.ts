import { createDecipheriv, createHmac } from 'node:crypto';
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { LOCATORS, path } from '@support/engine.ts';
import { inUdp, OUTER_V4 } from '@support/outers.ts';
import { ethernet, ipv4, ipv6, slowCrc32c, slowSum, tcp, udp } from '@support/packets.ts';
import { describe, expect, test } from 'vitest';

const INNER = ipv4(tcp({ payload: pattern(21) }));
const SEEDED = ipv4(tcp({ payload: pattern(21), checksum: 'seed' }));
const KEY = pattern(32);
const hmac = { keyId: 7, key: KEY };
const ADDRESSES = fromHex(OUTER_V4.source + OUTER_V4.destination);

const gue = (options, rest = {}) => path('gue', { ...rest, settings: { gue: options, ...rest.settings } });
const message = (tunnel, packet = INNER, options = {}) => tunnel.send(packet, options).wire[0].slice(28);

describe('the header', () => {
  test.each([
    ['plain', {}, {}, INNER, '00040000'],
    ["RCO alone, in Linux's dialect", {}, { rco: true }, SEEDED, '02040001 80000000 00140024'],
    ["a group and RCO, in the draft's", {}, { rco: true, instance: 5 }, SEEDED, '02048200 00000005 00140024'],
    ['a 64-bit cookie', { cookie: pattern(8) }, {}, INNER, `02041000 ${toHex(pattern(8))}`],
    ['a 128-bit cookie', { cookie: pattern(16) }, {}, INNER, `04042000 ${toHex(pattern(16))}`],
    ['a 256-bit cookie', { cookie: pattern(32) }, {}, INNER, `08043000 ${toHex(pattern(32))}`],
    ['the NAT address checksum', { natChecksum: true }, {}, INNER, '01040080 84040000'],
  ])('%s', (_name, options, settings, packet, header) => {
    const tunnel = gue(options, { settings });
    expect(message(tunnel, packet)).toEqual(concat(fromHex(header), packet));
    expect(tunnel.receive(inUdp(6080, header, packet)).delivered).toEqual([INNER]);
  });

  test('Ethernet travels as EtherIP', () => {
    expect(message(gue({}), ethernet(INNER), { kind: 'ethernet' })).toEqual(
      concat(fromHex('00610000 3000'), ethernet(INNER)),
    );
  });

  test.each([
    ['01040000 deadbeef', []],
    ['00040020', ['unsupported-flag']],
    ['00045000', ['unsupported-flag']],
    ['01040001 40000000', ['unsupported-flag']],
    ['80040000', ['unsupported-flag']],
    ['00048000', ['malformed-tunnel']],
    ['1f040000', ['malformed-tunnel']],
    ['20010000', ['control-message']],
    ['003b0000', ['unknown-payload']],
  ])('%s gives %j', (header, verdicts) =>
    expect(gue({}).receive(inUdp(6080, header, INNER)).verdicts).toEqual(verdicts),
  );
});

describe('integrity and security', () => {
  test('the HMAC covers the addresses, the header and the payload', () => {
    const head = fromHex('0a044000 00000007 0000003d');
    const digest = createHmac('sha256', KEY)
      .update(concat(ADDRESSES, head, new Uint8Array(32), INNER))
      .digest();
    expect(message(gue({ hmac }))).toEqual(concat(head, digest, INNER));
  });

  test.each([0, 1, 2, 3])('the CRC is CRC-32C, over a payload padded with %i zeros', (padding) => {
    // RFC 3720, appendix B.4.
    expect(slowCrc32c(new Uint8Array(32))).toBe(0x8a9136aa);
    const inner = ipv4(tcp({ payload: pattern(24 - padding) }));
    const head = fromHex(`02040040 000000${inner.length.toString(16)} 00000000`);
    expect(viewOf(message(gue({ crc: true }), inner)).getUint32(8)).toBe(
      slowCrc32c(concat(head, inner, new Uint8Array(padding))),
    );
  });

  test('a CRC from another encoder is accepted', () => {
    const inner = fromHex(`450000290001000040 1166bf0a0100010a020001 03e807d000159534 ${'78'.repeat(13)}`);
    expect(gue({}).receive(inUdp(6080, '02040040 00000029 5bbe1013', inner)).delivered).toEqual([inner]);
  });

  test('the checksum covers the addresses, the ports, the header and the payload', () => {
    const [wire] = gue({ checksum: true }).send(INNER).wire;
    expect([toHex(wire.subarray(28, 32)), viewOf(wire).getUint16(34)]).toEqual(['01040100', INNER.length]);
    expect(slowSum(concat(wire.subarray(12, 24), wire.subarray(28)))).toBe(0xffff);
  });

  test.each([16, 32])(
    'the transform is AES-GCM under a key of %i bytes, with a fresh nonce each time',
    (length) => {
      const tunnel = gue({ transformKey: pattern(length) }, { settings: { rco: true } });
      const sent = message(tunnel, SEEDED);
      const decipher = createDecipheriv(`aes-${length * 8}-gcm`, pattern(length), sent.subarray(8, 20));
      decipher.setAAD(fromHex('013b0400 80040000')).setAuthTag(sent.subarray(-16));
      expect(concat(decipher.update(sent.subarray(20, -16)), decipher.final())).toEqual(INNER);
      expect(message(tunnel).slice(8, 20)).not.toEqual(sent.slice(8, 20));
    },
  );

  test.each([
    [{ hmac }, 'gue-authentication'],
    [{ crc: true }, 'gue-checksum'],
    [{ checksum: true }, 'gue-checksum'],
    [{ transformKey: KEY }, 'gue-transform'],
  ])('under a zero outer checksum, damage is caught (%#) as %s', (options, reason) => {
    const tunnel = gue(options, { settings: { udpChecksum: false } });
    const [wire] = tunnel.send(INNER).wire;
    expect(tunnel.receive(wire).delivered).toEqual([INNER]);
    wire[wire.length - 20] ^= 4;
    expect(tunnel.receive(wire).verdicts).toEqual([reason]);
  });

  test.each([
    ['a wrong cookie', { cookie: pattern(8) }, { cookie: new Uint8Array(8) }, 'gue-authentication'],
    ['a missing cookie', {}, { cookie: pattern(8) }, 'gue-authentication'],
    ['an unexpected cookie', { cookie: pattern(8) }, {}, 'gue-authentication'],
    ['a wrong key', { hmac }, { hmac: { ...hmac, key: pattern(31) } }, 'gue-authentication'],
    ['a wrong key id', { hmac }, { hmac: { ...hmac, keyId: 8 } }, 'gue-authentication'],
    ['plain text', {}, { transformKey: KEY }, 'gue-transform'],
    ['a transform with no key', { transformKey: KEY }, {}, 'gue-transform'],
  ])('%s is refused', (_name, sender, receiver, reason) => {
    expect(
      path('gue', { sender: { gue: sender }, receiver: { gue: receiver } }).cross(INNER).verdicts,
    ).toEqual([reason]);
  });

  test('variant 1 is no way round a cookie, for either end', () => {
    const secured = { gue: { cookie: pattern(8) } };
    expect(path('gue1', { receiver: secured }).cross(INNER).verdicts).toEqual(['gue-authentication']);
    expect(path('gue1', { sender: secured }).cross(INNER).verdicts).toEqual(['extension-not-carried']);
  });

  test.each([
    ['keeps the checksum right', { checksum: true }, []],
    ['does not take the addresses out of the HMAC', { hmac }, ['gue-authentication']],
  ])('when the address changes, the NAT option %s', (_name, options, verdicts) => {
    const tunnel = gue({ ...options, natChecksum: true });
    const [wire] = tunnel.send(INNER).wire;
    const translated = inUdp(6080, '', wire.subarray(28), {
      source: 'cb007109',
      sourcePort: viewOf(wire).getUint16(20),
    });
    expect([tunnel.receive(wire).verdicts, tunnel.receive(translated).verdicts]).toEqual([[], verdicts]);
  });

  test('the NAT option brings the UDP checksum with it', () => {
    const [wire] = gue({ natChecksum: true }, { settings: { udpChecksum: false } }).send(INNER).wire;
    expect(viewOf(wire).getUint16(26)).not.toBe(0);
  });

  test.each([
    [5, '02048100 00000005'],
    [0, '00040000'],
  ])('with no UDP checksum over IPv6, the header of instance %i is %s', (instance, header) => {
    const tunnel = gue({}, { family: 6, settings: { instance, zeroChecksumPeers: LOCATORS[6] } });
    const { wire, delivered } = tunnel.cross(SEEDED);
    expect([wire[0].slice(48, 48 + fromHex(header).length), delivered]).toEqual([fromHex(header), [INNER]]);
  });

  test.each(['gue', 'gte'])('%s works with every extension at once', (plane) => {
    const all = { hmac, transformKey: KEY, fragment: true, checksum: true, natChecksum: true, crc: true };
    const frame = (checksum) => ethernet(ipv6(udp({ payload: pattern(4000), checksum })));
    const tunnel = path(plane, { family: 6, mtu: 1280, settings: { gue: all, instance: 3, rco: true } });
    const { wire, delivered } = tunnel.cross(frame('seed'), { kind: 'ethernet' });
    expect([delivered, wire.every((packet) => packet.length <= 1280)]).toEqual([[frame('good')], true]);
  });
});

describe('fragmentation', () => {
  const BIG = ipv6(udp({ payload: pattern(3000) }));
  const fragmenting = () => gue({ fragment: true }, { mtu: 1500 });
  const fragment = (offsetAndMore, id, length, protocol = offsetAndMore < '0008' ? '29' : '3b') =>
    inUdp(
      6080,
      `02${protocol}0800 ${offsetAndMore} 29 ${id.toString(16).padStart(10, '0')}`,
      pattern(length),
    );

  test('cuts on 8-byte bounds, and names the protocol in the first piece only', () => {
    const headers = fragmenting()
      .send(BIG)
      .wire.map((packet) => toHex(packet.subarray(28, 40)));
    expect(headers).toEqual([
      '022908000001290001020304',
      '023b080005b1290001020304',
      '023b08000b60290001020304',
    ]);
  });

  test.each([[[0, 1, 2]], [[2, 1, 0]], [[1, 2, 0]]])('reassembles in the order %j', (order) => {
    const tunnel = fragmenting();
    const { wire } = tunnel.send(BIG);
    expect(tunnel.receive(...order.map((index) => wire[index]))).toMatchObject({
      delivered: [BIG],
      verdicts: [],
    });
  });

  test.each([0, 1, 2])('a congestion mark on piece %i reaches the whole packet', (marked) => {
    const packet = (trafficClass) => ipv6(udp({ payload: pattern(3000) }), { trafficClass });
    const tunnel = fragmenting();
    const wire = tunnel
      .send(packet(2))
      .wire.map((piece, index) => inUdp(6080, '', piece.subarray(28), { tos: index === marked ? 3 : 2 }));
    expect(tunnel.receive(...wire).delivered.map(toHex)).toEqual([toHex(packet(3))]);
  });

  test.each([
    ['an overlap', [fragment('0001', 1, 16), fragment('0009', 1, 16)]],
    ['data past the last piece', [fragment('0010', 1, 8), fragment('0019', 1, 8)]],
    ['a last piece before other data', [fragment('0019', 1, 8), fragment('0008', 1, 8)]],
    ['a middle piece off the 8-byte bound', [fragment('0001', 1, 9)]],
    ['a piece that ends past 65,535 bytes', [fragment('fff8', 1, 8)]],
  ])('refuses %s', (_name, wire) =>
    expect(fragmenting().receive(...wire).verdicts).toEqual(['gue-reassembly']),
  );

  test.each([
    ['a reserved bit', fragment('0003', 1, 8)],
    ['the other reserved bit', fragment('0005', 1, 8)],
    ['a first piece whose protocol is not the original one', fragment('0001', 1, 8, '04')],
    ['a later piece that names a protocol', fragment('0009', 1, 8, '29')],
  ])('drops %s', (_name, wire) => expect(fragmenting().receive(wire).verdicts).toEqual(['malformed-tunnel']));

  test('ignores an exact copy of a piece, drops one that differs, and still delivers the packet', () => {
    const tunnel = fragmenting();
    const [first, second, third] = tunnel.send(BIG).wire;
    expect(tunnel.receive(first, second, first, third)).toMatchObject({ delivered: [BIG], verdicts: [] });
    // Its last two words are swapped, which keeps the outer checksum right.
    const altered = concat(first.subarray(0, -4), first.subarray(-2), first.subarray(-4, -2));
    expect(tunnel.receive(first, second, altered, third)).toMatchObject({
      delivered: [BIG],
      verdicts: ['gue-reassembly'],
    });
  });

  test('does not cut what could not be reassembled', () => {
    expect(fragmenting().send(ipv6(udp({ payload: pattern(65_500) })))).toMatchObject({
      wire: [],
      verdicts: ['too-big'],
    });
  });

  test('gives up, and counts it, after two seconds', () => {
    const { receive, decapsulator } = fragmenting();
    receive(fragment('0001', 1, 8));
    expect([1999, 2000, 2001].map((now) => decapsulator.advance(now)['gue-reassembly'])).toEqual([0, 1, 0]);
  });

  test.each([
    [1100, 8, 76],
    [300, 60_000, 21],
  ])('holds a bounded number of %i unfinished packets of %i bytes', (count, length, evicted) => {
    const { receive, decapsulator } = fragmenting();
    const wire = inUdp(6080, '02290800 0001 29 0000000000', new Uint8Array(length), { checksum: 0 });
    for (let id = 0; id < count; id++) {
      viewOf(wire).setUint32(36, id);
      receive(wire);
    }
    expect(decapsulator.advance(0)['gue-reassembly']).toBe(evicted);
  });
});
