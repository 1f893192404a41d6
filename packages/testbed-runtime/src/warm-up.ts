// V8 compiles a function well only after it has run many times, so a new process is several times slower than
// it will be. Before a service joins the testbed, it therefore handles sample traffic between two made-up sites.
// The samples go through the broker and come straight back, which warms the NATS client too.

import { parseAddress } from '@underpass/codecs';
import { buildPacket, Protocol, tcp } from '@underpass/codecs/wire';
import { Arena, adoptPacket, Batch, classify, Encapsulator, Nic, Tunnel } from '@underpass/dataplane';
import {
  encodeMessage,
  type Fabric,
  newEnvelope,
  openInbox,
  publishLarge,
  type Stage,
  type StageHandler,
  type StageRole,
} from '@underpass/fabric';
import { engineSettings, Topology } from '@underpass/topology';

/** The longest that a warm-up may delay the start of a service. */
export const WARM_UP_MS = 1400;
/** Enough calls for V8 to optimise the code that runs once for each message. */
const ROUNDS = 1000;
const ARENA_BYTES = 1024 * 1024;

const LOCATORS = [parseAddress('192.0.2.1'), parseAddress('192.0.2.2')] as const;
const HOSTS = { source: parseAddress('10.1.0.1'), destination: parseAddress('10.2.0.1') };

/** The sites `from` and `to`, set up like the first site of the real topology, so that the same code runs. */
export function warmUpTopology(real: Topology): Topology {
  const [model] = real.localSites();
  const plane = model?.planes.find((name) => !name.startsWith('lisp-compact')) ?? 'lisp-gpe';
  const site = (number: number): object => ({
    eids: [`10.${number}.0.0/16`],
    rlocs: [`192.0.2.${number}`],
    planes: [plane],
    rco: model?.rco ?? false,
    nic: model?.nic ?? {},
  });
  return new Topology({ sites: { from: site(1), to: site(2) } });
}

/** Batches as flows and programs send them: datagrams, acknowledgements, and a large TCP packet to be cut. */
export function samplePackets(arena: Arena, ends = HOSTS): Batch[] {
  const batch = (protocol: number, count: number, size: number, segmentSize = 0): Batch => {
    const packets = new Batch();
    for (let id = 0; id < count; id++) {
      const fields = {
        sourcePort: 40_000 + id,
        destinationPort: 5001,
        flags: tcp.Flag.ack,
        payload: new Uint8Array(size),
      };
      const bytes = buildPacket({
        ...ends,
        protocol,
        ...fields,
        checksum: protocol === Protocol.icmp ? 'final' : 'seed',
      });
      const packet = arena.load(bytes, ends.source.length === 4 ? 'ipv4' : 'ipv6', id);
      adoptPacket(packet);
      packet.segmentSize = segmentSize;
      packets.add(packet);
    }
    return packets;
  };
  return [
    batch(Protocol.udp, 12, 200),
    batch(Protocol.tcp, 1, 0),
    batch(Protocol.tcp, 1, 20_000, 1448),
    batch(Protocol.tcp, 1, 3000, 1448),
    batch(Protocol.tcp, 2, 1448),
    batch(Protocol.icmp, 1, 56),
  ];
}

/** The sample packets as they reach `role`. */
function samplesFor(role: StageRole, topology: Topology): Batch[] {
  const arena = new Arena(ARENA_BYTES);
  const sent = samplePackets(arena);
  if (role === 'encapsulator') return sent;
  const site = engineSettings(topology.site('from'));
  const [source, destination] = LOCATORS;
  const [plane = 'lisp-gpe'] = site.planes;
  const tunnel = new Tunnel({
    site,
    plane,
    source,
    destination,
    seed: 1,
    peerRco: site.rco,
    mtu: topology.link('from', 'to').mtu,
  });
  const encapsulator = new Encapsulator(arena);
  const nic = new Nic(arena, { ...site.nic, zeroPass: false });
  return sent.map((batch) => {
    const [wrapped, frames] = [new Batch(), new Batch()];
    for (const packet of batch.packets())
      if (classify(packet)) encapsulator.encapsulate(packet, tunnel, wrapped);
    if (role === 'nic') return wrapped;
    for (const packet of wrapped.packets()) nic.transmit(packet, frames);
    for (const frame of frames.packets()) nic.receive(frame);
    return frames;
  });
}

export interface WarmUp {
  readonly fabric: Fabric;
  readonly stage: Stage;
  readonly role: StageRole;
  /** From `warmUpTopology`. */
  readonly topology: Topology;
  readonly handler: StageHandler;
}

/** Runs `handler` on the samples. The caller must then clear whatever it has counted. */
export async function warmUpStage({ fabric, stage, role, topology, handler }: WarmUp): Promise<void> {
  const endMs = performance.now() + WARM_UP_MS;
  const output = openInbox(fabric, () => {});
  const samples = samplesFor(role, topology).map((batch, job) => {
    // V8 throws compiled code away when it meets a branch or a callee that is new, so the samples vary.
    const variety = {
      directed: job === 0,
      probe: role === 'nic' && job === 1,
      heldMs: job % 2,
      generation: job % 3,
    };
    const to = role === 'encapsulator' && !variety.directed ? '' : 'to';
    return encodeMessage(newEnvelope({ from: 'from', to, job, replyTo: output.name, ...variety }), batch);
  });
  const handlers = [handler, ((envelope, batch) => handler(envelope, batch)) satisfies StageHandler];
  stage.isWarmingUp = true;
  for (let round = 0; round < ROUNDS && performance.now() < endMs && fabric.connected; round++) {
    const input = stage.listen(undefined, handlers[round % handlers.length] ?? handler);
    for (const sample of samples) publishLarge(fabric, stage.subject, sample);
    // The broker answers in order, so the samples have come back and been handled by the end of this.
    await fabric.flush();
    input.stop();
  }
  output.stop();
  stage.isWarmingUp = false;
}
