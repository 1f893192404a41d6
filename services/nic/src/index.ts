import { Arena, Batch, Nic } from '@underpass/dataplane';
import { recordHop, Stage, type StageHandler, WireTap } from '@underpass/fabric';
import type { StartService } from '@underpass/service-kit';
import { Routes } from './routes.ts';

export const start: StartService = ({ fabric, topology, metrics, replica, sites, onClose }) => {
  const arena = new Arena();
  const stage = new Stage(fabric, arena, replica);
  const tap = new WireTap(fabric);
  const frames = new Batch();
  const arrived = new Batch();
  const totals = { sender_nic: 0, receiver_nic: 0 };
  let wireBytes = 0;
  let routes = new Routes(topology.current);
  topology.onChange((next) => {
    routes = new Routes(next);
  });

  const handle: StageHandler = (envelope, batch) => {
    const { from, to } = envelope;
    const sender = new Nic(arena, topology.current.site(from).nic);
    const receiver = new Nic(arena, topology.current.site(to).nic);
    const { mtu } = topology.current.link(from, to);
    frames.clear();
    arrived.clear();
    for (const packet of batch.packets()) sender.transmit(packet, frames);
    const sent = { senderNic: sender.meter.bytes };
    recordHop(envelope, { service: 'nic', site: from, step: 'transmit', summed: sent }, frames);
    for (let index = 0; index < frames.verdictCount; index++)
      arrived.judge(frames.verdictIdAt(index), frames.verdictAt(index));
    for (const frame of frames.packets()) {
      const reason = routes.siteOf(frame) !== to ? 'no-route' : frame.length > mtu ? 'link-mtu' : undefined;
      if (reason) arrived.judge(frame.id, reason);
      else arrived.add(frame);
    }
    for (const frame of arrived.packets()) receiver.receive(frame);
    const received = { receiverNic: receiver.meter.bytes };
    recordHop(envelope, { service: 'nic', site: to, step: 'receive', summed: received }, arrived);
    if (!envelope.probe) {
      totals.sender_nic += sent.senderNic;
      totals.receiver_nic += received.receiverNic;
      for (const frame of arrived.packets()) wireBytes += frame.length;
      for (let index = 0; index < arrived.verdictCount; index++)
        metrics.drops.add(from, arrived.verdictAt(index));
      if (tap.wants(envelope))
        tap.record(
          envelope,
          arrived.packets().map((frame) => ({ id: frame.id, bytes: frame.bytes() })),
        );
    }
    stage.forward(envelope, arrived, 'decapsulator');
  };

  for (const site of sites) stage.listen('nic', site, handle);
  onClose(() => stage.stop());
  metrics.counter({ name: 'underpass_wire_bytes_total', help: 'Bytes put on links' }, () => wireBytes);
  metrics.counter({ name: 'underpass_checksum_bytes_total', help: 'Bytes summed', labels: ['party'] }, () =>
    Object.entries(totals).map(([party, bytes]) => [{ party }, bytes] as const),
  );
};
