// A link between the engine's two hosts, in one process.
import { concat, viewOf } from '@support/bytes.ts';
import { arena, bytesOf, kindOf, path, site, verdictsOf } from '@support/engine.ts';
import { slowSum, UDP } from '@support/packets.ts';
import { adoptPacket, Batch } from '@underpass/dataplane';
import { CLEAN_LINK, Crossing, createLink } from '../src/index.ts';

export const word = (bytes, at) => viewOf(bytes).getUint16(at);

export function batchOf(packets) {
  const batch = new Batch();
  for (const packet of packets) batch.add(packet);
  return batch;
}

/** `good`, `bad` or `absent`, by a plain sum. It knows no options or extension headers. */
export function outerChecksum(packet) {
  const [header, addresses, protocol] = packet[0] >> 4 === 4 ? [20, 12, packet[9]] : [40, 8, packet[6]];
  const body = packet.subarray(header);
  if (header === 20 && slowSum(packet.subarray(0, 20)) !== 0xffff) return 'bad';
  if (protocol === 47 ? !(body[0] & 0x80) : protocol === UDP && word(body, 6) === 0) return 'absent';
  const pseudoHeader = [
    packet.subarray(addresses, header),
    Uint8Array.of(0, protocol, body.length >> 8, body.length),
  ];
  const covered = protocol === 47 || protocol === 1 ? body : concat(...pseudoHeader, body);
  return slowSum(covered) === 0xffff ? 'good' : 'bad';
}

/** Keeps each step's name, notes and first packet. */
export function recorder() {
  const steps = [];
  let notes = [];
  return {
    steps,
    note: (text) => notes.push(text),
    step(_side, name, batch) {
      const first = batch.count > 0 ? batch.at(0) : undefined;
      steps.push({ name, notes: notes.join(' '), bytes: first?.bytes().slice(), kind: first?.kind });
      notes = [];
    },
  };
}

/** `options` are those of the engine's `path`. */
export function rig(plane, link = {}, options = {}) {
  const { settings = {}, sender = {}, receiver = {} } = options;
  const hosts = path(plane, { mtu: link.mtu ?? CLEAN_LINK.mtu, ...options });
  const ends = [
    { name: 'west', ...site(0, { ...settings, ...sender }) },
    { name: 'east', ...site(1, { ...settings, ...receiver }) },
  ];
  const [forward, backward] = createLink(arena, { ...CLEAN_LINK, ...link }, ends);

  /** Each packet's id is its index. */
  function cross(packets, { direction = forward, ...options } = {}) {
    arena.reset();
    const [wrapped, frames, out] = [new Batch(), new Batch(), new Batch()];
    for (const [id, bytes] of packets.entries()) {
      const packet = arena.load(bytes, kindOf(bytes), id);
      adoptPacket(packet);
      hosts.encapsulator.encapsulate(packet, hosts.tunnel, wrapped);
    }
    const observer = recorder();
    const tapped = [];
    const tap = (frame) => tapped.push(frame);
    const crossing = direction.carry(wrapped, frames, new Crossing({ ...options, observer, tap }));
    const wire = bytesOf(frames);
    const ids = frames.packets().map(({ id }) => id);
    const states = frames.packets().map(({ checksum }) => checksum);
    for (const frame of frames.packets()) hosts.decapsulator.decapsulate(frame, out);
    const verdicts = [wrapped, frames, out].flatMap(verdictsOf);
    return { wire, ids, states, delivered: bytesOf(out), verdicts, crossing, tapped, steps: observer.steps };
  }

  const summed = () => ({
    senderHost: hosts.encapsulator.meter.bytes + forward.meters.senderHost.bytes,
    senderNic: forward.meters.senderNic.bytes,
    boxes: forward.meters.boxes.bytes,
    receiverNic: forward.meters.receiverNic.bytes,
    receiverHost: hosts.decapsulator.meter.bytes,
  });
  return { forward, backward, cross, summed };
}

/** A link with no hosts at its ends, for outer packets that a test has built itself. */
export function bareLink(link) {
  const ends = ['west', 'east'].map((name, index) => ({ name, ...site(index, {}) }));
  const paths = createLink(arena, { ...CLEAN_LINK, ...link }, ends);
  return (packets, { from = 'west', ...options } = {}) => {
    arena.reset();
    const frames = new Batch();
    const sent = batchOf(packets.map((bytes, id) => arena.load(bytes, kindOf(bytes), id)));
    const crossing = paths[from === 'west' ? 0 : 1].carry(sent, frames, new Crossing(options));
    const replies = crossing.replies.map((reply) => reply.bytes().slice());
    return { ids: frames.packets().map(({ id }) => id), verdicts: verdictsOf(frames), replies, crossing };
  };
}
