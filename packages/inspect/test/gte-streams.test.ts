import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChecksumJudge, GteStreams, Walker } from '../src/index.ts';

const walker = new Walker();

function follow(packets) {
  const seen = { messages: [], losses: [], connections: [] };
  const streams = new GteStreams({
    message(bytes, connection) {
      seen.messages.push(toHex(bytes));
      seen.connections.push(connection);
    },
    loss: (cause) => seen.losses.push(cause),
  });
  const taken = packets.map((packet) => streams.read(walker.walk(packet, { link: 'ip' })));
  streams.close();
  return { ...seen, taken };
}

const segment = (sequence, payload, more = {}) =>
  ipv4(tcp({ destinationPort: 6080, sequence, payload, ...more }));
const syn = (sequence) => segment(sequence - 1, undefined, { flags: TcpFlags.syn });
const framed = (message) => concat(Uint8Array.of(0, 0, 0, message.length), message);
const MESSAGES = [10, 0, 77].map((length) => ipv4(udp({ payload: pattern(length) })));
const STREAM = concat(...MESSAGES.map(framed));

test('segments may be cut anywhere, overlap, repeat, overtake each other and wrap', () => {
  const start = 0xffffffc0;
  const pieces = fc.array(fc.tuple(fc.nat(STREAM.length), fc.nat(60)));
  const cover = fc.shuffledSubarray(
    [0, 50, 100, 150].map((at) => [at, 50]),
    { minLength: 4 },
  );
  fc.assert(
    fc.property(pieces, cover, (some, rest) => {
      const segments = [...some, ...rest].map(([at, length]) =>
        segment(start + at, STREAM.subarray(at, at + length)),
      );
      expect(follow([syn(start), ...segments])).toMatchObject({ messages: MESSAGES.map(toHex), losses: [] });
    }),
  );
});

test("the draft's example gives UDP datagrams under its template, right even after a NAT", () => {
  const addresses = {
    source: '20010db800000000c099000100020000',
    destination: '20010db800000000a92a000700080001',
  };
  const datagram = ipv6(udp({ payload: pattern(7), checksum: 'seed' }), addresses).subarray(40);
  const control = '00000008 20100000 00000002  0010 20110000 02110280 00000006 c5490000';
  const { messages, connections } = follow([segment(1, concat(fromHex(`${control} 000f`), datagram))]);
  expect(messages).toEqual([`0211028000000006c5490000${toHex(datagram)}`]);
  const findings = new ChecksumJudge().judge(fromHex(messages[0]), {
    link: 'gue',
    addressSum: connections[0].addressSum,
  });
  expect(findings).toMatchObject([{ layer: 'udp', cause: 'remote' }]);
});

test('connections are kept apart', () => {
  const halves = (sourcePort) =>
    [0, 20].map((at) => segment(at, STREAM.subarray(at, at ? undefined : 20), { sourcePort }));
  const [a, b] = [halves(1), halves(2)];
  const { connections } = follow([a[0], b[0], b[1], a[1]]);
  expect(connections.map(({ sourcePort }) => sourcePort)).toEqual([2, 2, 2, 1, 1, 1]);
});

test('after a missing segment, it carries on from the next that starts a message', () => {
  expect(follow([segment(0, STREAM.subarray(0, 30)), segment(42, STREAM.subarray(42))])).toMatchObject({
    messages: MESSAGES.slice(1).map(toHex),
    losses: ['a segment is missing'],
  });
});

test('an unfinished message is reported, and does not reach the next connection', () => {
  expect(follow([syn(0), segment(0, STREAM.subarray(0, 30)), syn(900), segment(900, STREAM)])).toMatchObject({
    messages: MESSAGES.map(toHex),
    losses: ['the stream ends inside a message'],
  });
});

test('another protocol on the same port is left alone', () => {
  const { taken, messages } = follow([segment(1, Buffer.from('GET / HTTP/1.1')), ipv4(tcp())]);
  expect([taken, messages]).toEqual([[false, false], []]);
});

test('the number of streams is bounded', () => {
  const losses = [];
  const streams = new GteStreams({ message() {}, loss: (cause) => losses.push(cause) });
  for (let sourcePort = 0; sourcePort < 4100; sourcePort++) {
    streams.read(walker.walk(segment(0, STREAM.subarray(0, 10), { sourcePort }), { link: 'ip' }));
  }
  expect(losses).toHaveLength(4);
});
