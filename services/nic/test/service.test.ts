import { startBroker } from '@support/broker.ts';
import { arena } from '@support/engine.ts';
import { ipv4, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { Arena, Batch } from '@underpass/dataplane';
import { newEnvelope, openInbox, sendMessage, watchLink } from '@underpass/fabric';
import { startService } from '@underpass/testbed-runtime';
import { Topology } from '@underpass/topology';
import { expect, onTestFinished, test, vi } from 'vitest';
import { start } from '../src/index.ts';

const site = (number) => ({ eids: [`10.${number}.0.0/16`], rlocs: [`192.0.2.${number}`] });

/** The service, between a sender and a stand-in for every decapsulator. Packets go from west toward east. */
async function startNic(links = []) {
  vi.stubEnv('UNDERPASS_LOG', 'silent');
  const broker = await startBroker();
  onTestFinished(() => broker.stop());
  const topology = new Topology({ sites: { west: site(1), east: site(2), north: site(3) }, links });
  const options = { topology, broker: { urls: [broker.url] } };
  const service = await startService(start, { ...options, role: 'nic' });
  onTestFinished(() => service.close());
  const { fabric } = service.context;

  const fates = {};
  const note = ({ verdicts }) =>
    Object.assign(fates, Object.fromEntries(verdicts.map(({ id, reason }) => [id, reason])));
  const inbox = openInbox(fabric, ({ envelope }) => note(envelope));
  const arrive = (envelope, batch) => {
    note(envelope);
    for (const { id } of batch.packets()) fates[id] = envelope.to;
  };
  const far = await startService(({ openStage }) => openStage(new Arena(1 << 20)).listen(undefined, arrive), {
    ...options,
    role: 'decapsulator',
  });
  onTestFinished(() => far.close());
  await until(() => fabric.routes.replicas('decapsulator', 'east').length > 0);

  /** `hosts` gives the last byte of each packet's outer destination, by its id. */
  async function send(hosts, fields = {}) {
    const batch = new Batch();
    for (const [id, host] of Object.entries(hosts)) {
      batch.add(arena.load(ipv4(udp(), { destination: `c000020${host}` }), 'ipv4', Number(id)));
    }
    sendMessage(
      fabric,
      'nic',
      newEnvelope({ job: 1, replyTo: inbox.name, from: 'west', to: 'east', ...fields }),
      batch,
    );
    await until(() => Object.keys(hosts).every((id) => id in fates), 'every packet to be accounted for');
    return fates;
  }
  return { fabric, send, metrics: async () => (await fetch(`${service.url}/metrics`)).text() };
}

test("the outer destination picks the site and the link, and nobody's address is a counted drop", async () => {
  const nic = await startNic([{ between: ['west', 'north'], via: ['block-udp'] }]);
  expect(await nic.send({ 0: 2, 1: 9, 2: 3, 3: 2, 4: 2, 5: 1, 6: 9 })).toEqual({
    0: 'east',
    1: 'no-route',
    2: 'udp-blocked',
    3: 'east',
    4: 'east',
    5: 'west',
    6: 'no-route',
  });
  expect(await nic.metrics()).toMatch(/^underpass_dropped_packets_total\{.*"no-route".*\} 2$/m);
});

test('a message that the service cannot handle is a counted drop', async () => {
  const nic = await startNic();
  const batch = new Batch();
  batch.add(arena.load(ipv4(udp()), 'ipv4', 0));
  batch.at(0).kind = 'no kind';
  sendMessage(nic.fabric, 'nic', newEnvelope({ job: 1, replyTo: 'nobody', from: 'west', to: 'east' }), batch);
  await until(async () =>
    /^underpass_dropped_packets_total.*"malformed-message".* 1$/m.test(await nic.metrics()),
  );
});

test('a probe is captured as control, and is in no metric of traffic', async () => {
  const nic = await startNic();
  const captured = [];
  const watcher = watchLink(nic.fabric, ['east', 'west'], (frames, isControl) =>
    captured.push(...frames.map(({ id }) => [id, isControl])),
  );
  onTestFinished(() => watcher.stop());
  await nic.send({ 1: 2, 2: 9 }, { probe: true });
  await nic.send({ 3: 2 });
  await until(() => captured.length > 1, 'two captured frames');
  expect(captured).toEqual([
    [1, true],
    [3, false],
  ]);
  expect(await nic.metrics()).toMatch(/^underpass_wire_frames_total\{.*\} 1$/m);
  expect(await nic.metrics()).not.toContain('reason="no-route"');
  expect(await nic.metrics()).toMatch(/^underpass_control_frames_total\{outcome="no-route".*\} 1$/m);
});
