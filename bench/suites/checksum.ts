import { pattern } from '@support/bytes.ts';
import { arena, path } from '@support/engine.ts';
import { ipv4, udp } from '@support/packets.ts';
import { Meter } from '@underpass/checksum';
import { Batch, locateIp } from '@underpass/dataplane';
import { insertChecksum } from '@underpass/underlay';
import { rateInC } from '../baselines/c.ts';
import { compare, rate } from '../harness.ts';

const REPEATS = 1000;
const meter = new Meter();
const repeated = (step) => () => {
  for (let count = 0; count < REPEATS; count++) step();
};

function sumMany(length) {
  for (let count = 0; count < REPEATS; count++) arena.sum(0, length, meter);
}

arena.bytes.set(pattern(65_536));
for (const length of [1500, 65_536]) {
  for (const wordBits of ['16', '32']) {
    await compare(
      {
        work: `Checksum of ${length} bytes`,
        baseline: `C, ${wordBits}-bit words`,
        unit: 'GB/s',
      },
      () => (rate(REPEATS, () => sumMany(length)) * length) / 1e9,
      () => (rateInC(wordBits, String(length)) * length) / 1e9,
    );
  }
}

/** Times `work` on a tunnel packet as a NIC hands it over, with its sum. Only its headers are put back in between. */
function nanoseconds(innerLength, sender, work) {
  const tunnel = path('gue', { settings: { rco: true }, sender });
  const [wire] = tunnel.send(ipv4(udp({ payload: pattern(innerLength - 28), checksum: 'seed' }))).wire;
  const headers = wire.slice(0, 68);
  arena.reset();
  const packet = arena.load(wire, 'ipv4', 0);
  const { start, end } = packet;
  const sum = arena.sum(start, end, meter);
  const step = () => {
    arena.bytes.set(headers, start);
    packet.start = start;
    packet.verified = 0;
    packet.setComplete(sum);
    if (!work(packet, tunnel)) throw new Error('the packet was refused');
  };
  return 1e9 / rate(REPEATS, repeated(step));
}

const out = new Batch();
function restore(packet, { decapsulator }) {
  out.clear();
  decapsulator.decapsulate(packet, out);
  return out.count === 1;
}
const OUTER_CHECKSUM = 26;
const insert = (packet) => locateIp(packet) && insertChecksum(packet, OUTER_CHECKSUM, meter);

for (const [work, sender, step] of [
  ['Decapsulation with RCO restore', {}, restore],
  ['Zero-pass insertion', { nic: { zeroPass: true } }, insert],
]) {
  await compare(
    { work: `${work}, 64 kB`, baseline: '64 bytes', unit: 'ns', reach: { atMost: 1.3 } },
    () => nanoseconds(65_000, sender, step),
    () => nanoseconds(64, sender, step),
  );
}
