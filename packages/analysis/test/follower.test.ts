import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ethernet, ipv4, tcp, udp } from '@support/packets.ts';
import { inVxlan } from '@support/tunnel-samples.ts';
import { fragmentsOf } from '@support/wrapper-samples.ts';
import { Follower } from '@underpass/analysis';
import { LinkType } from '@underpass/capture';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

async function followed(chunks, look) {
  const seen = [];
  const follower = new Follower({ packet: (packet) => void seen.push(look(packet, follower)) });
  await follower.read(chunks);
  follower.finish();
  return seen;
}

const rawFile = (packets) =>
  pcapFile(
    packets.map((bytes) => ({ bytes })),
    { linkType: LinkType.raw },
  );

test('records, datagrams and GTE messages come in order, however the file is cut into chunks', async () => {
  const inner = ipv4(udp({ payload: pattern(100) }));
  const whole = inVxlan(inner);
  const segment = ipv4(tcp({ destinationPort: 6080, payload: concat(fromHex('00000080'), inner) }));
  const records = [...fragmentsOf(whole, 96, 1), segment];
  const file = rawFile(records);
  const lineOf = (packet) => `${packet.origin} ${packet.record.index} ${toHex(packet.bytes())}`;
  const property = fc.asyncProperty(fc.array(fc.nat(file.length)), async (cuts) => {
    const places = [0, ...cuts.sort((a, b) => a - b), file.length];
    const chunks = places.slice(1).map((end, place) => file.subarray(places[place], end));
    expect(await followed(chunks, lineOf)).toEqual([
      `record 1 ${toHex(records[0])}`,
      `record 2 ${toHex(records[1])}`,
      `datagram 2 ${toHex(whole)}`,
      `record 3 ${toHex(segment)}`,
      `message 3 ${toHex(inner)}`,
    ]);
  });
  await fc.assert(property, { numRuns: 20 });
});

test('judging a packet where it lies leaves its bytes as they were, and counts offsets from its start', async () => {
  const seeded = ipv4(tcp({ checksum: 'seed' }));
  const seen = await followed([rawFile([seeded, seeded])], (packet) => [
    packet.judge().map(({ cause, offset }) => `${cause} ${offset}`),
    toHex(packet.bytes()),
  ]);
  expect(seen).toEqual(Array(2).fill([['matches 10', 'seed 36'], toHex(seeded)]));
});

const placeOf = (packet, follower) => `${follower.deviceName(packet.device)} ${packet.direction}`;

test('a capture of all devices gives each packet its device and direction', async () => {
  const cooked = (index, type) =>
    concat(fromHex(`0800 0000 ${index} 0001 ${type} 06 0200000000010000`), ipv4(udp()));
  const records = [cooked('00000007', '04'), cooked('00010002', '00')].map((bytes) => ({ bytes }));
  const file = pcapFile(records, { linkType: LinkType.linuxCooked2 });
  expect(await followed([file], placeOf)).toEqual(['ifindex 7 out', 'ifindex 65538 in']);
});

describe('pcapng', () => {
  const word = (value) => value.toString(16).padStart(8, '0');
  const block = (type, body) => {
    const length = word(12 + fromHex(body).length);
    return fromHex(`${word(type)} ${length} ${body} ${length}`);
  };
  const frame = toHex(ethernet(ipv4(udp({ payload: pattern(2) }))));
  const named = (name) => block(1, `0001 0000 00040000 0002 0004 ${toHex(Buffer.from(name))} 00000000`);
  const packet = (index, flags, bytes = frame) =>
    block(
      6,
      `${word(index)} 0000000000000000 ${word(44)} ${word(44)} ${bytes} 0002 0004 ${word(flags)} 00000000`,
    );
  const section = block(0x0a0d0d0a, '1a2b3c4d 0001 0000 ffffffffffffffff');
  test("gives each packet its interface's name, and the direction in its flags", async () => {
    const file = [
      section,
      named('eth0'),
      named('cni0'),
      packet(1, 1),
      packet(0, 2),
      section,
      named('tun0'),
      packet(0, 0),
    ];
    expect(await followed(file, placeOf)).toEqual(['cni0 in', 'eth0 out', 'tun0 undefined']);
  });

  test('says in bits 9 to 11 of its flags whether a wrong checksum is only the work of offload', async () => {
    const wrong = toHex(ethernet(ipv4(udp({ payload: pattern(2), checksum: 0x1234 }))));
    const packets = [0, 1 << 9, 1 << 10, 1 << 11].map((flags) => packet(0, flags, wrong));
    const causes = await followed([section, named('eth0'), ...packets], (each) => each.judge().at(-1).cause);
    expect(causes).toEqual(['mismatch', 'marked-offload', 'marked-valid', 'marked-offload']);
  });
});
