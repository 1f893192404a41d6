// `probe` on node a of the outage lab, toward b's pod, for every case that the lab has.

import { removeHosts } from '@support/netns.ts';
import { HEALTHY, OUTAGES, STRANDED, startLab } from '@support/outage-lab/index.ts';
import { AT_ONCE, probe } from '@support/probe.ts';
import { removeScratch } from '@support/router.ts';
import { afterAll, describe, expect, test, vi } from 'vitest';

const seed = Number(process.env.SEED ?? 1);
vi.setConfig({ maxConcurrency: AT_ONCE });
afterAll(removeHosts);
afterAll(removeScratch);

/** The faults that one end cannot tell apart from others, with what it can truthfully say of them. */
const FROM_ONE_END = {
  'a firewall drops the tunnel on its way back': 'unanswered',
  'the underlay has lost its route to b': 'unanswered',
  "b still has a's former address": 'unanswered',
  "b's flood list names another node in place of a, and b does not learn": 'unanswered',
  "b has lost its route to a's pods, so answers take the default route": 'unanswered',
  "a policy rule on b sends its pods' traffic to the underlay": 'unanswered',
  "b's forwarding policy is to drop": 'unanswered',
  'forwarding is off on b': 'unanswered',
  // b's kernel drops the damaged packets.
  'a faulty port changes bits': 'loss',
};

/** The faults that may spare a few seconds' traffic from the node itself. The manual lists these kinds. */
const OUT_OF_SIGHT = [
  "b's pod has a permanent neighbour entry for a pod that was replaced",
  'pods on a and c have one MAC address',
  'a drops the answers that come out of its tunnel',
  // The bridge may learn the target on the second link, and then no tunnel is tested.
  'a second link joins the two bridges, with no spanning tree',
  ...OUTAGES.filter(({ cause }) => cause === 'idle-timeout').map(({ name }) => name),
];

const FLAGS = { "b's forwarding rules reject DNS as if the port were closed": ['--udp-port', '53'] };

async function probeCase(outage, layout = {}) {
  const lab = await startLab(outage, { seed, ...layout });
  try {
    const { a, b } = lab;
    if (outage.bothSend) b.pod.spawn(['ping', '-q', '-i', '0.2', a.podAddress]);
    const report = await probe(a.host, [b.podAddress, ...lab.portFlags, ...(FLAGS[outage.name] ?? [])]);
    return { lab, report, context: `${lab}: ${JSON.stringify({ ...report, node: undefined }, null, 1)}` };
  } finally {
    lab.remove();
  }
}

async function expectHealthy(outage, layout = {}) {
  const { lab, report, context } = await probeCase(outage, layout);
  expect([report.verdict, report.status, report.causes], context).toEqual(['healthy', 0, []]);
  expect(report.node.tunnel).toMatchObject({ device: { name: lab.tunnelDevice }, plane: lab.plane });
  expect(report.node.endpoint).toMatchObject({ address: lab.b.advertised.address, local: lab.a.address });
  const { size, spread } = report.node.measured;
  expect(size.passed).toBe(lab.plan.overlayMtu);
  return new Set(spread.flows.map(({ sourcePort }) => sourcePort)).size;
}

async function expectCause(outage, layout = {}) {
  const { lab, report, context } = await probeCase(outage, layout);
  const cause = FROM_ONE_END[outage.name] ?? outage.cause;
  expect([report.verdict, report.status, report.causes], context).toEqual(['faulty', 1, [cause]]);
  if (cause !== 'mtu') return;
  const { mtu, overlayMtu, next } = report.findings[0];
  expect([mtu, overlayMtu]).toEqual([outage.mtu, outage.mtu - report.node.endpoint.overhead]);
  expect(next).toContain(`ip link set ${lab.tunnelDevice} mtu ${overlayMtu}`);
}

const named = (start: string) => [...HEALTHY, ...OUTAGES].find(({ name }) => name.startsWith(start));

describe.concurrent('probe', () => {
  // The others differ only in the pods' traffic, which probe does not look at.
  const odd = HEALTHY.filter(({ plan, apply }, index) => index === 0 || plan || apply);
  test.each(odd)('finds no fault when $name', async (outage) => {
    expect(await expectHealthy(outage)).toBeGreaterThanOrEqual(64);
  });

  const faults = [...OUTAGES, ...STRANDED].filter(({ name }) => !OUT_OF_SIGHT.includes(name));
  test.each(faults)('names the cause when $name', (outage) => expectCause(outage));

  test.each(OUT_OF_SIGHT)('blames nothing else when %s', async (name) => {
    const { report, context } = await probeCase(named(name));
    expect(
      report.causes.filter((cause) => cause !== named(name).cause),
      context,
    ).toEqual([]);
    expect(report.node.measured.isAnswered || report.causes.length > 0, context).toBe(true);
  });

  test.each([
    ['nothing is odd', 'lisp'],
    ['a link drops long packets', 'geneve'],
    ['a firewall drops the tunnel on its way to b', 'nvgre'],
    ['one of four equal paths', 'gue'],
  ])("through our router's device, sees that %s (%s)", async (start, plane) => {
    const outage = named(start);
    await (outage.cause ? expectCause : expectHealthy)(outage, { plane });
  });
});
