import { toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { flowEnd, runFlow, SOUND, sumOf } from '@support/flows.ts';
import { locator, mapRegister, record, udpPeer } from '@support/lisp-control.ts';
import { ethernet, ipv4, udp } from '@support/packets.ts';
import { freePort } from '@support/ports.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';

const port = await freePort();
const site = (net, fields = {}) => ({ eids: [`10.${net}.0.0/16`], rlocs: [`192.0.2.${net}`], ...fields });
const testbed = await startTestbed({
  topology: {
    mapServer: { listen: `127.0.0.1:${port}` },
    sites: {
      west: site(1, { planes: ['gue', 'geneve', 'lisp-gpe', 'lisp', 'gte'], rco: true }),
      east: site(2, { planes: ['gue'], rco: true }),
      legacy: site(3, { planes: ['lisp'], key: 'legacy-key' }),
      hotel: site(4, { planes: ['gue', 'gte'] }),
      cafe: site(5, { planes: ['gue', 'gte'] }),
      tenant: site(6, { instance: 9 }),
      narrow: site(7, { planes: ['lisp'], lisp: { echoNonce: true } }),
      inside: { eids: ['10.3.0.0/24'], rlocs: ['192.0.2.8'], planes: ['lisp'] },
    },
    links: [
      { between: ['west', 'hotel'], via: ['block-udp'] },
      { between: ['west', 'narrow'], mtu: 1500 },
    ],
  },
});
afterAll(() => testbed.stop());

const send = (to, fields = {}) => testbed.send({ from: 'west', to, protocol: 'tcp', size: 100, ...fields });
const sendBytes = (bytes, fields = {}) => testbed.send({ from: 'west', hex: toHex(bytes), ...fields });
const notesOf = ({ hops }) => hops.flatMap(({ notes }) => notes).join('\n');
const startFlow = (to, fields = {}) =>
  testbed.post('/v1/flows', { from: 'west', to, rate: 2000, flows: 8, duration: 100, ...fields });

async function untilCarried({ id }, plane, more = 50) {
  const carried = async () => (await testbed.get(`/v1/flows/${id}`)).planes[plane] ?? 0;
  const before = await carried();
  await until(async () => (await carried()) >= before + more, `packets on ${plane}`);
}

async function stopFlow(flow) {
  await testbed.request('DELETE', `/v1/flows/${flow.id}`);
  return flowEnd(testbed, flow);
}

describe('resolving', () => {
  test('a burst into an empty map-cache arrives whole and in order', async () => {
    // Other sites first, so that no process is still warming up.
    await until(async () => (await send('legacy', { from: 'inside' })).outcome === 'delivered');
    const flow = await runFlow(testbed, { rate: 'max', packets: 5000, flows: 8, routed: true });
    expect(flow).toMatchObject({ ...SOUND, delivered: 5000, planes: { gue: 5000 } });
    expect(await testbed.metric('underpass_map_cache_lookups_total', { site: 'west' })).toBe(5000);
    expect(await testbed.metric('underpass_encapsulated_packets_total', { plane: 'gue' })).toBe(5000);
    expect(await testbed.metric('underpass_decapsulated_packets_total', { plane: 'gue' })).toBe(5000);
    // IPv4, UDP, and GUE with Linux's RCO fields.
    expect(await testbed.metric('underpass_encapsulation_overhead_bytes_total', { plane: 'gue' })).toBe(
      5000 * (20 + 8 + 12),
    );
  });

  test('one batch divides among hits, misses and drops, and each flow keeps its order', async () => {
    const destinations = ['0a020001', '0a070001', '0a030001', '09090909'];
    const packets = Array.from({ length: 400 }, (_, id) =>
      ipv4(udp(), { id, destination: destinations[id % 4] }),
    );
    const replay = await testbed.post('/v1/replays?from=west', pcapFile(packets, { linkType: 101 }));
    expect(replay).toMatchObject({ dropped: { 'no-mapping': 100 }, planes: { gue: 100, lisp: 200 } });
    const delivered = readPcap(await testbed.get(`/v1/replays/${replay.id}/delivered.pcap`)).packets;
    for (const destination of destinations.slice(0, 3)) {
      const flowIn = (all) => all.map(toHex).filter((hex) => hex.slice(32, 40) === destination);
      expect(flowIn(delivered)).toEqual(flowIn(packets));
    }
  });

  test('the longest prefix wins, and a packet sent by name goes to the site named', async () => {
    const to = async (destination) => (await sendBytes(ipv4(udp(), { destination }))).to;
    expect([await to('0a030101'), await to('0a030001')]).toEqual(['legacy', 'inside']);
    expect(toHex(Buffer.from((await send('legacy')).wire[0], 'hex').subarray(16, 20))).toBe('c0000203');
  });

  test.each([
    ['no-mapping', () => sendBytes(ipv4(udp(), { destination: '08080808' }))],
    ['no-mapping', () => sendBytes(ipv4(udp(), { destination: '0a060001' }))],
    ['wrong-instance', () => send('tenant')],
    ['no-common-plane', () => send('legacy', { plane: 'lisp-gpe' })],
    ['payload-not-carried', () => sendBytes(ethernet(ipv4(udp())), { link: 'ethernet', to: 'legacy' })],
  ])('a packet is dropped as %s, and counted once (%#)', async (reason, attempt) => {
    const counted = () => testbed.metric('underpass_dropped_packets_total', { reason });
    const before = await counted();
    expect(await attempt()).toMatchObject({ outcome: 'dropped', reason });
    expect(await counted()).toBe(before + 1);
  });

  test("a packet over the link's MTU earns an ICMP error, and a patch of the MTU takes effect", async () => {
    const sized = (length) =>
      sendBytes(ipv4(udp({ payload: new Uint8Array(length - 28) }), { fragment: 0x4000 }), { to: 'narrow' });
    expect((await sized(1464)).outcome).toBe('delivered');
    const { reason, replies } = await sized(1465);
    const reply = Buffer.from(replies[0], 'hex');
    expect([reason, reply[20], reply[21], reply.readUInt16BE(26)]).toEqual(['too-big', 3, 4, 1464]);
    await testbed.patch('/v1/links/west/narrow', { mtu: 1501 });
    expect((await sized(1465)).outcome).toBe('delivered');
  });

  test('with the map-server stalled, cached sites still work and a miss times out', async () => {
    await send('east');
    const { pid } = testbed.processes()['map-server'];
    process.kill(pid, 'SIGSTOP');
    onTestFinished(() => void process.kill(pid, 'SIGCONT'));
    const miss = send('west', { from: 'inside' });
    expect((await send('east')).outcome).toBe('delivered');
    expect((await miss).reason).toBe('mapping-timeout');
  });
});

describe('a patch', () => {
  test('of the planes during a flow loses no packet', async () => {
    const flow = await startFlow('east');
    await untilCarried(flow, 'gue');
    for (const [plane, rco] of [
      ['geneve', true],
      ['gte', false],
      ['lisp', false],
      ['gue', true],
    ]) {
      await testbed.patch('/v1/sites/east', { planes: [plane], rco });
      await untilCarried(flow, plane);
    }
    const report = await stopFlow(flow);
    // The console itself turns packets away when a busy machine falls behind the rate.
    const { 'queue-full': refused = 0, ...lost } = report.drops;
    expect(lost).toEqual({});
    expect(report).toMatchObject({ ...SOUND, delivered: report.offered - refused });
  });

  test('is in force for the very next packet, at either end', async () => {
    const seen = [];
    for (const [name, patch] of [
      ['east', { rco: false }],
      ['east', { planes: ['lisp-gpe', 'geneve'], rco: true }],
      ['west', { planes: ['lisp-gpe', 'gue', 'lisp', 'gte'] }],
      ['east', { planes: ['gue'], rlocs: ['192.0.2.22'] }],
    ]) {
      await testbed.patch(`/v1/sites/${name}`, patch);
      const journey = await send('east');
      seen.push([journey.outcome, journey.plane, /technique: (\w+)/.exec(notesOf(journey))[1]]);
    }
    expect(seen).toEqual([
      ['delivered', 'gue', 'lco'],
      ['delivered', 'geneve', 'rco'],
      ['delivered', 'lisp-gpe', 'rco'],
      ['delivered', 'gue', 'rco'],
    ]);
  });
});

describe('reachability', () => {
  test('a published locator that answers no probe loses its traffic to the standby', async () => {
    const peer = await udpPeer(port);
    onTestFinished(() => peer.close());
    // A patch restarts the minute to the site's own refresh, which would replace the record below.
    await testbed.patch('/v1/sites/legacy', { rco: true });
    const flow = await startFlow('legacy', { rate: 200 });
    await untilCarried(flow, 'lisp', 1);
    const locators = [locator('192.0.2.3', { priority: 2 }), locator('192.0.2.99', { priority: 1 })];
    await peer.exchange(mapRegister([record('10.3.0.0', 16, locators)], 'legacy-key'));
    await until(async () => (await testbed.get(`/v1/flows/${flow.id}`)).drops['no-route'], 'the publication');
    await until(() => testbed.metric('underpass_paths', { state: 'unreachable' }), 'the probes to fail');
    await untilCarried(flow, 'lisp', 20);
    expect(await stopFlow(flow)).toMatchObject(SOUND);
  });

  test("a nonce crosses from a site's decapsulator to its encapsulator, and comes back", async () => {
    const headerOf = ({ wire }) => Buffer.from(wire[0], 'hex').readUInt32BE(28);
    const request = headerOf(await send('west', { from: 'narrow' }));
    expect(request >>> 24).toBe(0xa0);
    await until(async () => headerOf(await send('narrow')) === request - 0x2000_0000, 'the echo');
    await until(() =>
      testbed.metric('underpass_itr_events_total', { site: 'narrow', event: 'echoed-nonce' }),
    );
  });
});

describe('fallback', () => {
  test('on a link that was blocked from the start, the first packet takes GTE and says why', async () => {
    // A probe that a busy machine delays lets the first packet go ahead without it.
    const journey = await until(async () => {
      const sent = await send('hotel');
      return sent.outcome === 'delivered' && sent;
    });
    expect(journey).toMatchObject({ plane: 'gte', negotiation: { accepted: ['gue', 'gte'] } });
    expect(notesOf(journey)).toContain('Passed over gue (path-blocked)');
    expect(
      await testbed.metric('underpass_plane_fallbacks_total', { reason: 'path-blocked' }),
    ).toBeGreaterThan(0);
    expect(await testbed.metric('underpass_paths', { state: 'udp-blocked' })).toBe(1);
    expect((await send('hotel', { plane: 'gue' })).reason).toBe('udp-blocked');
  });

  test('a flow moves to GTE when UDP is blocked, and back when the block lifts', async () => {
    const flow = await startFlow('cafe');
    await untilCarried(flow, 'gue');
    await testbed.patch('/v1/links/west/cafe', { via: ['block-udp'] });
    await untilCarried(flow, 'gte');
    await testbed.patch('/v1/links/west/cafe', { via: [] });
    await untilCarried(flow, 'gue');
    const report = await stopFlow(flow);
    const { 'udp-blocked': _blocked, 'queue-full': _refused, ...others } = report.drops;
    expect(others).toEqual({});
    expect(report).toMatchObject({ ...SOUND, offered: report.delivered + sumOf(report.drops) });
  });

  test('a lossy link does not cause it, and probes leave no mark on the counters', async () => {
    await testbed.patch('/v1/links/west/cafe', { loss: 0.5 });
    const received = () => testbed.metric('underpass_decapsulated_packets_total', { site: 'cafe' });
    const probes = () => testbed.metric('underpass_itr_events_total', { event: 'path-probe' });
    const before = { received: await received(), probes: await probes() };
    const report = await runFlow(testbed, { to: 'cafe', rate: 200, duration: 1.5 });
    expect(report.planes).toEqual({ gue: report.delivered });
    expect(report.drops['link-loss']).toBeGreaterThan(0);
    expect(await received()).toBe(before.received + report.delivered);
    expect(await probes()).toBeGreaterThan(before.probes);
  });
});
