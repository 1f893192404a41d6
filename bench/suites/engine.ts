// 100-byte packets through lookup, encapsulation and decapsulation, with both outer checksums in software.
import { GCProfiler } from 'node:v8';
import { pattern } from '@support/bytes.ts';
import { arena, path } from '@support/engine.ts';
import { ipv4, udp } from '@support/packets.ts';
import { parsePrefix } from '@underpass/codecs';
import { Batch, classify, PLANE_NAMES, PLANES } from '@underpass/dataplane';
import { PrefixTrie } from '@underpass/mapping';
import { rateInC } from '../baselines/c.ts';
import { compare, figure, rate } from '../harness.ts';

const UDP = 17;
const hexByte = (value) => value.toString(16).padStart(2, '0');
const packets = Array.from({ length: 256 }, (_, flow) =>
  ipv4(udp({ sourcePort: flow, payload: pattern(72) }), {
    destination: `0a${hexByte((flow * 37) & 0xff)}0001`,
  }),
);

function roundTrip(plane) {
  const settings = {
    instance: plane === 'gue1' ? 0 : 7,
    eids: [parsePrefix('10.0.0.0/8')],
    nic: { tx: 'none', rx: 'none' },
  };
  const { tunnel, encapsulator, decapsulator } = path(plane, { settings, role: 'router' });
  const routes = new PrefixTrie();
  for (let route = 0; route < 256; route++)
    routes.set({ instance: 7, ...parsePrefix(`10.${route}.0.0/16`) }, tunnel);
  const [wire, delivered] = [new Batch(), new Batch()];

  return () => {
    arena.reset();
    wire.clear();
    delivered.clear();
    for (let id = 0; id < packets.length; id++) {
      const packet = arena.load(packets[id], 'ipv4', id);
      const route = classify(packet) && routes.lookup(7, arena.bytes, packet.ip.destination, 4);
      if (route && !route.refusal(packet)) encapsulator.encapsulate(packet, route, wire);
    }
    for (let index = 0; index < wire.count; index++) decapsulator.decapsulate(wire.at(index), delivered);
    if (delivered.count !== packets.length) throw new Error(`${plane} delivered ${delivered.count} packets`);
  };
}

/** The heap's size moves by pages, so it takes a million packets to tell a byte each. */
function heapBytesPerPacket(run) {
  const batches = 4000;
  const profiler = new GCProfiler();
  profiler.start();
  let allocated = -process.memoryUsage().heapUsed;
  for (let batch = 0; batch < batches; batch++) run();
  allocated += process.memoryUsage().heapUsed;
  for (const { beforeGC, afterGC } of profiler.stop().statistics)
    allocated += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return allocated / (batches * packets.length);
}

const wanted = process.env.PLANES?.split(',') ?? PLANE_NAMES.filter((name) => PLANES[name].protocol === UDP);
let worstAllocation = 0;
for (const plane of wanted) {
  const run = roundTrip(plane);
  await compare(
    {
      work: `Encapsulate and decapsulate, ${plane}`,
      baseline: 'C loop',
      unit: 'Mpps',
      reach: { atLeast: 0.33 },
    },
    () => rate(packets.length, run) / 1e6,
    () => rateInC('tunnel') / 1e6,
  );
  worstAllocation = Math.max(worstAllocation, heapBytesPerPacket(run));
}
figure('Heap allocated, on the plane that takes most', worstAllocation, 'bytes a packet', { atMost: 1 });
