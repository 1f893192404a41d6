import { createHmac } from 'node:crypto';
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { bytesOf, path } from '@support/engine.ts';
import { OUTER_V4 } from '@support/outers.ts';
import { ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import { parseAddress } from '@underpass/codecs';
import { Batch } from '@underpass/dataplane';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

const A = ipv4(tcp({ payload: pattern(11) }));
const B = ipv6(udp({ payload: pattern(700) }));
const B_SEED = ipv6(udp({ payload: pattern(700), checksum: 'seed' }));

function framed(header, payload, size = 4) {
  const length = fromHex(header).length + payload.length;
  return concat(fromHex(length.toString(16).padStart(size * 2, '0')), fromHex(header), payload);
}

/** A SYN, then the stream cut at the given offsets. */
function segments(stream, cuts = [], { ip = ipv4, addresses = OUTER_V4, first = 0xfffffff0 } = {}) {
  const segment = (sequence, flags, payload) =>
    ip(tcp({ destinationPort: 6080, sequence: sequence >>> 0, flags, payload }), addresses);
  const bounds = [...new Set([0, ...cuts, stream.length])].sort((a, b) => a - b);
  const data = bounds
    .slice(1)
    .map((end, index) =>
      segment(first + 1 + bounds[index], TcpFlags.ack, stream.subarray(bounds[index], end)),
    );
  return [segment(first, TcpFlags.syn), ...data];
}

const receiver = (options = {}) => path('gte', { ...options, settings: { rco: true, ...options.settings } });

describe('the example of section 4.3', () => {
  const ends = {
    source: '20010db800000000c099000100020000',
    destination: '20010db800000000a92a000700080001',
  };
  const [source, destination] = ['2001:db8::c099:1:2:0', '2001:db8::a92a:7:8:1'].map(parseAddress);
  const CONTROL = fromHex('00000008 20100000 00000002  0010 20110000 02110280 00000006 c5490000');
  const datagram = (checksum, addresses = ends) => ipv6(udp({ payload: pattern(5), checksum }), addresses);
  const data = concat(fromHex('000d'), datagram('seed').subarray(40));

  test('is produced byte for byte', () => {
    const gte = { flavour: 'transport', lengthSize: 2, template: true, socket: true };
    const tunnel = path('gte', {
      source,
      destination,
      gte,
      settings: { rco: true, gue: { natChecksum: true } },
    });
    const stream = [1, 2].flatMap(() => tunnel.send(datagram('seed')).wire);
    expect(toHex(concat(...stream))).toBe(toHex(concat(CONTROL, data, data)));
  });

  test.each([
    ['as sent', ends],
    ['across a NAT', { ...ends, source: '20010db8aaaa0000000000000000beef' }],
  ])('is parsed %s, with the IP header made from the connection', (_name, addresses) => {
    const tunnel = receiver({ receiver: { rlocs: [destination] } });
    tunnel.decapsulator.anyEid = true;
    const { delivered } = tunnel.receive(
      ...segments(concat(CONTROL, data, data), [], { ip: ipv6, addresses }),
    );
    expect(delivered).toEqual([datagram('good', addresses), datagram('good', addresses)]);
  });

  test.each([
    [tcp, '06', 'good'],
    [udp, '11', 'good'],
    [udp, '11', 0],
  ])('the NAT option also adjusts a finished checksum (%#)', (transport, protocol, checksum) => {
    const translated = { ...OUTER_V4, source: 'cb007109' };
    const packet = (addresses) =>
      ipv4(transport({ payload: pattern(6), checksum }), { ...addresses, id: 0, fragment: 0x4000 });
    const tunnel = receiver();
    tunnel.decapsulator.anyEid = true;
    const stream = framed(`01${protocol}0080 84040000`, packet(OUTER_V4).subarray(20));
    expect(tunnel.receive(...segments(stream, [], { addresses: translated })).delivered).toEqual([
      packet(translated),
    ]);
  });
});

test('a UDP checksum that the NAT adjustment turns into zero is written as 0xffff', () => {
  const translated = { ...OUTER_V4, source: 'cb007109', id: 0, fragment: 0x4000 };
  const payload = ipv4(udp({ payload: new Uint8Array(2) }), translated).slice(26, 28);
  const expected = ipv4(udp({ payload }), translated);
  const stream = framed('01110080 84040000', ipv4(udp({ payload }), OUTER_V4).subarray(20));
  const tunnel = receiver({ settings: { gte: { flavour: 'transport' } } });
  expect(viewOf(expected).getUint16(26)).toBe(0xffff);
  expect(tunnel.receive(...segments(stream, [], { addresses: translated })).delivered).toEqual([expected]);
});

describe('a stream', () => {
  const RCO = '01290200 0028002e';
  const STREAM = concat(
    framed('00040000', A),
    fromHex('00000008 20100000 00000001'),
    framed('', A, 1),
    fromHex('08 20100000 ffffff03'),
    framed(RCO, B_SEED, 3),
    framed('01040000 5ec0ffee', concat(A, fromHex('aabbcc')), 3),
    fromHex('000008 20100000 00000002'),
    framed(`20110000 ${RCO}`, new Uint8Array(0), 2),
    framed('', B_SEED, 2),
    framed('', concat(B_SEED, fromHex('dd')), 2),
  );
  const PACKETS = [A, A, B, A, B, B];

  test.each(['none', 'complete', 'unnecessary'])(
    'gives the same packets however it is cut (receive offload %s)',
    (rx) => {
      const receive = (cuts) => receiver({ settings: { nic: { rx } } }).receive(...segments(STREAM, cuts));
      expect(receive([...STREAM.keys()])).toMatchObject({ delivered: PACKETS, verdicts: [] });
      fc.assert(
        fc.property(fc.array(fc.nat(STREAM.length)), (cuts) => {
          expect(toHex(concat(...receive(cuts).delivered))).toBe(toHex(concat(...PACKETS)));
        }),
        { numRuns: 50 },
      );
    },
  );

  test("takes a message's sum from its segments' checksums, when it shares and spans them", () => {
    const large = (checksum) => ipv6(udp({ payload: pattern(30_000), checksum }));
    const stream = concat(framed('00040000', A), framed(RCO, large('seed')), framed('00040000', A));
    const tunnel = receiver();
    const { delivered } = tunnel.receive(...segments(stream, [10_001, 20_002]));
    expect(delivered.map(toHex)).toEqual([A, large('good'), A].map(toHex));
    expect(tunnel.summed().receiverHost).toBeLessThan(700);
  });

  test.each([
    ['an unknown flag', '00040020', 'unsupported-flag'],
    ['a reserved variant', '80040000', 'unsupported-flag'],
    ['too short a header length', '00048000', 'malformed-tunnel'],
    ['a cookie that is not expected', '02041000 0000000000000000', 'gue-authentication'],
  ])('closes on a header with %s, but is followed on in a capture', (_name, header, reason) => {
    const bad = framed(header, A);
    const wire = segments(concat(bad, framed('00040000', A)), [bad.length]);
    expect(receiver().receive(...wire)).toMatchObject({ delivered: [], verdicts: [reason, 'gte-stream'] });
    expect(
      receiver({ role: 'observer' })
        .receive(...wire)
        .delivered.at(-1),
    ).toEqual(A);
  });

  test('goes on after a bad packet behind a sound header', () => {
    const stream = concat(framed('00040000', A.subarray(0, 30)), framed('00040000', A));
    expect(receiver().receive(...segments(stream))).toMatchObject({
      delivered: [A],
      verdicts: ['malformed-inner'],
    });
  });

  test('loses the surplus area after a bare datagram', () => {
    const datagram = ipv4(udp({ payload: pattern(5) }), { ...OUTER_V4, id: 0, fragment: 0x4000 });
    const stream = framed('00110000', concat(datagram.subarray(20), fromHex('aabbcc')));
    const tunnel = receiver({ settings: { gte: { flavour: 'transport' } } });
    expect(tunnel.receive(...segments(stream)).delivered).toEqual([datagram]);
  });

  test('stays closed after a bad control message, until a new connection', () => {
    const tunnel = receiver();
    const wire = segments(concat(fromHex('00000008 20100000 00000005'), framed('00040000', A)), [12]);
    expect(tunnel.receive(...wire)).toMatchObject({ delivered: [], verdicts: ['gte-stream', 'gte-stream'] });
    expect(tunnel.receive(...segments(framed('00040000', A))).delivered).toEqual([A]);
  });

  test('that is cut off has its tail counted, and kept from the next connection', () => {
    const tunnel = receiver();
    const message = framed('00040000', A);
    const wire = [
      ...segments(concat(message, message.subarray(0, 20))),
      ...segments(message, [], { first: 5 }),
    ];
    expect([tunnel.receive(...wire).delivered, tunnel.decapsulator.advance(0)['gte-stream']]).toEqual([
      [A, A],
      1,
    ]);
  });

  test('in a capture is followed through reordering and retransmission', () => {
    const [syn, one, two, three] = segments(STREAM, [100, 900]);
    const [, , overlapping] = segments(STREAM, [50, 1000]);
    expect(receiver({ role: 'observer' }).receive(syn, one, three, one, overlapping, two).delivered).toEqual(
      PACKETS,
    );
  });

  test('in a capture keeps its length size and template across a gap', () => {
    const control = concat(
      fromHex('00000008 20100000 00000002'),
      framed('20110000 00040000', new Uint8Array(0), 2),
    );
    const message = framed('', A, 2);
    const cuts = [control.length, control.length + message.length];
    const [syn, head, , last] = segments(concat(control, message, message), cuts);
    const tunnel = receiver({ role: 'observer' });
    const out = new Batch();
    tunnel.receive(syn, head, last);
    tunnel.decapsulator.finish(out);
    expect(bytesOf(out)).toEqual([A]);
  });

  test('in a capture is not read twice when data is sent again after the FIN', () => {
    const message = framed('00040000', A);
    const [syn, data] = segments(message, [], { first: 0 });
    const flags = TcpFlags.ack | TcpFlags.fin;
    const fin = ipv4(tcp({ destinationPort: 6080, sequence: 1 + message.length, flags }), OUTER_V4);
    expect(receiver({ role: 'observer' }).receive(syn, data, fin, data).delivered).toEqual([A]);
  });

  test('in a capture does not let RCO cover up damage to a segment that came early', () => {
    const [syn, head, tail] = segments(framed(RCO, B_SEED), [100]);
    tail[tail.length - 1] ^= 1;
    const [delivered] = receiver({ role: 'observer' }).receive(syn, tail, head).delivered;
    expect(delivered.slice(46, 48)).toEqual(B.slice(46, 48));
  });

  test('at an endpoint gives a verdict on a segment that was overtaken', () => {
    const message = framed('00040000', A);
    const [syn, first, second] = segments(concat(message, message), [message.length]);
    const { delivered, verdicts } = receiver().receive(syn, second, first);
    expect([delivered, verdicts]).toEqual([[A], ['gte-stream']]);
  });

  test('in a capture is picked up again after a gap that is never filled', () => {
    const message = framed('00040000', A);
    const [syn, head, , last] = segments(concat(message, message), [9, message.length]);
    const tunnel = receiver({ role: 'observer' });
    const out = new Batch();
    expect(tunnel.receive(syn, head, last).delivered).toEqual([]);
    expect([tunnel.decapsulator.finish(out)['gte-stream'], out.at(0).bytes().slice()]).toEqual([1, A]);
  });
});

describe("a template's security option", () => {
  const cookie = pattern(8);
  const receive = (gue, template) =>
    receiver({ settings: { gue } }).receive(
      ...segments(concat(framed(`20110000 ${template}`, new Uint8Array(0)), framed('', A))),
    );

  test('is verified', () => {
    expect(receive({ cookie }, `02041000 ${toHex(cookie)}`).delivered).toEqual([A]);
    expect(receive({ cookie }, '02041000 0000000000000000').verdicts).toEqual(['gte-stream']);
    expect(receive({ cookie }, '00040000').verdicts).toEqual(['gte-stream']);
  });

  test('may be an HMAC of the header alone', () => {
    const head = '0a044000 00000001 00000000';
    const digest = createHmac('sha256', cookie)
      .update(concat(fromHex(OUTER_V4.source + OUTER_V4.destination + head), new Uint8Array(32)))
      .digest('hex');
    expect(receive({ hmac: { keyId: 1, key: cookie } }, head + digest).delivered).toEqual([A]);
  });
});

describe('the sender', () => {
  test('opens with a SYN, and numbers its segments', () => {
    const { wire } = path('gte', { mtu: 576 }).send(B);
    const summary = wire.map((packet) => [
      viewOf(packet).getUint32(24) - 0x01020304,
      packet[33],
      packet.length - 40,
    ]);
    expect(summary).toEqual([
      [0, TcpFlags.syn, 0],
      [1, TcpFlags.ack, 536],
      [537, TcpFlags.ack | TcpFlags.psh, 220],
    ]);
  });

  test('can change the length size again and again, and refuses a message too long for it', () => {
    const tunnel = path('gte', { gte: { flavour: 'variant1', socket: true, lengthSize: 1 } });
    const sent = [...tunnel.send(A).wire];
    expect(tunnel.send(B).verdicts).toEqual(['too-big']);
    tunnel.tunnel.stream.lengthSize = 3;
    sent.push(...tunnel.send(B).wire);
    expect(concat(...sent)).toEqual(
      concat(
        fromHex('00000008 20100000 00000001'),
        framed('', A, 1),
        fromHex('08 20100000 00000003'),
        framed('', B, 3),
      ),
    );
  });

  test('after a template, sends no other header and no control message', () => {
    const tunnel = path('gte', { gte: { template: true, socket: true } });
    tunnel.send(A);
    expect(tunnel.send(B).verdicts).toEqual(['payload-not-carried']);
    expect(() => Object.assign(tunnel.tunnel.stream, { lengthSize: 2 })).toThrow(/can follow a template/);
  });

  test('opens a connection for each header that needs a template', () => {
    const tunnel = path('gte', { settings: { rco: true, gte: { template: true, lengthSize: 2 } } });
    const crossings = [A, B_SEED, A, B, B_SEED].map((packet) => tunnel.cross(packet));
    expect(crossings.flatMap(({ delivered }) => delivered)).toEqual([A, B, A, B, B]);
    expect(crossings.map(({ wire }) => wire.length)).toEqual([2, 2, 1, 2, 1]);
    expect(crossings[2].wire[0].slice(40)).toEqual(framed('', A, 2));
  });

  test('sends its control messages again on a new connection, from a new port', () => {
    const tunnel = path('gte', { settings: { gte: { template: true, lengthSize: 3 } } });
    const before = tunnel.send(A).wire;
    tunnel.tunnel.stream.reconnect();
    const { wire, delivered } = tunnel.cross(A);
    expect([wire[0][33], wire[1].slice(40), delivered]).toEqual([TcpFlags.syn, before[1].slice(40), [A]]);
    expect(wire[0].slice(20, 22)).not.toEqual(before[0].slice(20, 22));
  });

  test('leaves the control messages to a caller with a pool of sockets', () => {
    const tunnel = path('gte', { gte: { socket: 'pool', template: true, lengthSize: 2 } });
    expect(tunnel.send(A).wire).toEqual([framed('', A, 2)]);
    expect(toHex(tunnel.tunnel.stream.connection.preamble)).toBe(
      '000000082010000000000002' + '00082011000000040000',
    );
  });

  test.each([false, true])(
    'cuts TCP to what a length of one byte can announce (template: %s)',
    (template) => {
      const tunnel = path('gte', { settings: { gte: { lengthSize: 1, template } } });
      const { delivered, verdicts } = tunnel.cross(ipv4(tcp({ payload: pattern(300), checksum: 'seed' })));
      expect([delivered.map(({ length }) => length), verdicts]).toEqual([
        template ? [255, 125] : [251, 129],
        [],
      ]);
    },
  );

  test('leaves out only an IP header that the receiver can make again', () => {
    const tunnel = path('gte', { settings: { gte: { flavour: 'transport' } } });
    const between = ipv4(udp({ payload: pattern(5) }), { ...OUTER_V4, id: 0, fragment: 0x4000 });
    const [bare, whole] = [between, A].map((packet) => tunnel.cross(packet));
    expect([bare.wire.at(-1).slice(40), bare.delivered]).toEqual([
      framed('01110080 84040000', between.subarray(20)),
      [between],
    ]);
    expect([whole.wire[0].slice(40), whole.delivered]).toEqual([framed('00040000', A), [A]]);
  });

  test('can put a group, RCO and a transform in a template', () => {
    for (const gue of [{}, { transformKey: pattern(16) }]) {
      const tunnel = path('gte', { gte: { template: true }, settings: { instance: 4, rco: true, gue } });
      expect([1, 2].flatMap(() => tunnel.cross(B_SEED).delivered)).toEqual([B, B]);
    }
  });

  test('has its connection broken by a receiver that a damaged length puts out of step', () => {
    const { send, receive, decapsulator } = path('gte', {
      settings: { gte: { template: true, lengthSize: 2 } },
    });
    const packet = ipv4(udp());
    receive(...send(packet).wire);
    expect(decapsulator.takeBreak()).toBe(false);
    const [segment] = send(packet).wire;
    // One more in the length, and one less in the window, which leaves the checksum right.
    segment[41]++;
    segment[35]--;
    expect([receive(segment).verdicts, decapsulator.takeBreak()]).toEqual([['gte-stream'], true]);
  });

  test('is understood by a receiver that restarted, or missed a batch', () => {
    const tunnel = path('gte');
    const sent = [A, B, A, B].map((packet) => tunnel.send(packet).wire);
    expect(path('gte').receive(...sent[1], ...sent[3]).delivered).toEqual([B, B]);
  });
});
