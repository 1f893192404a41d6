// Drives the engine's stages in one process, as the services do over the broker.
import { parseAddress, parsePrefix } from '@underpass/codecs';
import {
  Arena,
  adoptNested,
  adoptPacket,
  Batch,
  DEFAULT_SETTINGS,
  Decapsulator,
  Encapsulator,
  Merger,
  Nic,
  PLANE_NAMES,
  Tunnel,
} from '@underpass/dataplane';

export const arena = new Arena();

export const LOCATORS = {
  4: ['192.0.2.1', '192.0.2.2'].map(parseAddress),
  6: ['2001:db8:ffff::1', '2001:db8:ffff::2'].map(parseAddress),
};
const COMPACT = {
  'lisp-compact': ['2001:db8:c1:1::/64', '2001:db8:c1:2::/64'].map(parsePrefix),
  'lisp-compact2': ['2001:db8:c2:1::/64', '2001:db8:c2:2::/64'].map(parsePrefix),
};

/** Site 0 sends, and site 1 receives. Both accept every plane. */
export function site(index, { nic = {}, gue = {}, ...rest } = {}) {
  return {
    ...DEFAULT_SETTINGS,
    eids: [`10.${index + 1}.0.0/16`, `2001:db8:${index + 1}::/48`].map(parsePrefix),
    rlocs: [LOCATORS[4][index], LOCATORS[6][index]],
    planes: PLANE_NAMES,
    compactPrefix: COMPACT['lisp-compact'][index],
    compact2Prefix: COMPACT['lisp-compact2'][index],
    nic: { ...DEFAULT_SETTINGS.nic, ...nic },
    gue: { ...DEFAULT_SETTINGS.gue, ...gue },
    ...rest,
  };
}

export const kindOf = (bytes) => (bytes[0] >> 4 === 6 ? 'ipv6' : 'ipv4');
export const bytesOf = (batch) => batch.packets().map((packet) => packet.bytes().slice());
export const verdictsOf = (batch) =>
  Array.from({ length: batch.verdictCount }, (_, index) => batch.verdictAt(index));

/** `settings` apply to both sites, and `sender` and `receiver` to one each. Other keys go to the tunnel. */
export function path(
  plane,
  { family = 4, settings = {}, sender = {}, receiver = {}, role = 'host', ...options } = {},
) {
  const near = site(0, { ...settings, ...sender });
  const far = site(1, { ...settings, ...receiver });
  const prefixKey = { 'lisp-compact': 'compactPrefix', 'lisp-compact2': 'compact2Prefix' }[plane];
  const [source, destination] = prefixKey
    ? [near, far].map((end) => end[prefixKey].address)
    : LOCATORS[family];
  const tunnel = new Tunnel({
    site: near,
    plane,
    source,
    destination,
    seed: 0x01020304,
    peerRco: far.rco,
    ...options,
  });
  const encapsulator = new Encapsulator(arena);
  const decapsulator = new Decapsulator(arena, far, { role });
  const nics = [new Nic(arena, near.nic), new Nic(arena, far.nic)];
  const merger = new Merger(arena, decapsulator.meter, role === 'router' ? 'partial' : 'final');

  function send(bytes, { kind = kindOf(bytes), segmentSize = 0 } = {}) {
    arena.reset();
    encapsulator.replies.clear();
    const [host, wire] = [new Batch(), new Batch()];
    const packet = arena.load(bytes, kind, 1);
    const refusal = adoptNested(packet) || adoptPacket(packet) ? tunnel.refusal(packet) : 'malformed-packet';
    packet.segmentSize = segmentSize;
    if (refusal) host.judge(1, refusal);
    else encapsulator.encapsulate(packet, tunnel, host);
    for (const outer of host.packets()) nics[0].transmit(outer, wire);
    const verdicts = [...verdictsOf(host), ...verdictsOf(wire)];
    return { wire: bytesOf(wire), verdicts, replies: bytesOf(encapsulator.replies), packets: wire.packets() };
  }

  function receive(...frames) {
    arena.reset();
    const [out, merged] = [new Batch(), new Batch()];
    for (const [id, bytes] of frames.entries()) {
      const packet = arena.load(bytes, kindOf(bytes), id);
      nics[1].receive(packet);
      decapsulator.decapsulate(packet, out);
    }
    if (far.nic.gro) merger.merge(out, merged);
    const result = far.nic.gro ? merged : out;
    return { delivered: bytesOf(result), verdicts: verdictsOf(result), packets: result.packets() };
  }

  function cross(bytes, options) {
    const sent = send(bytes, options);
    const received = receive(...sent.wire);
    return { ...sent, ...received, verdicts: [...sent.verdicts, ...received.verdicts] };
  }

  const summed = () => ({
    senderHost: encapsulator.meter.bytes,
    senderNic: nics[0].meter.bytes,
    receiverNic: nics[1].meter.bytes,
    receiverHost: decapsulator.meter.bytes,
  });
  return { tunnel, encapsulator, decapsulator, arrival: decapsulator.arrival, send, receive, cross, summed };
}
