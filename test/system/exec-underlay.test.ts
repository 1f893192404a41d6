// `exec --underlay`: real tunnel endpoints in the place of emulated sites. Each case has its own pair of sites.

import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCli, spawnCli } from '@support/cli.ts';
import { consoleClient } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { type Lab, startLab } from '@underpass/lab';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

const PLANES = { 1: 'vxlan-gpe', 3: 'vxlan-gpe', 5: 'gue', 7: 'gte', 9: 'gue', 11: 'gte' };
const site = (n: number) => ({
  eids: [`10.${n}.0.0/16`],
  addresses: [`10.${n}.0.1/16`],
  rlocs: [`192.0.2.${n}`, ...(n === 3 || n === 4 ? [`2001:db8::${n}`] : [])],
  planes: [PLANES[n] ?? PLANES[n - 1]],
});
const sites = (...numbers: number[]) => Object.fromEntries(numbers.map((n) => [`s${n}`, site(n)]));

const folder = mkdtempSync(join(tmpdir(), 'underpass-underlay-'));
const FILE = Buffer.from(Array.from({ length: 400_000 }, (_, index) => (index * index) % 251));
const DIGEST = createHash('sha256').update(FILE).digest('hex');
writeFileSync(join(folder, 'file'), FILE);
const SERVE = `socat -U TCP-LISTEN:7000,fork OPEN:${folder}/file`;
const fetchFrom = (n: number) => `socat -u TCP:10.${n}.0.1:7000,forever - | sha256sum`;

/** The kernel's VXLAN-GPE as the site numbered `own`. */
const kernelTunnel = (own: number, peer: number) => `set -e
  ip link add gpe0 mtu 1400 up type vxlan gpe external
  ip address add 10.${own}.0.1/16 dev gpe0
  ip route add 10.${peer}.0.0/16 encap ip id 0 dst 192.0.2.${peer} ttl 64 csum dev gpe0`;

function router(own: number, peer: number) {
  const file = join(folder, `${own}.json`);
  writeFileSync(file, JSON.stringify({ sites: sites(own, peer) }));
  return `underpass router ${file} --site s${own} &
    until ip route | grep -q 10.${peer}.0.0; do sleep 0.1; done`;
}

const underlay = { underlay: true };
let lab: Lab;
beforeAll(async () => {
  lab = await startLab({ sites: sites(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12) });
});
afterAll(async () => {
  await lab.stop();
  rmSync(folder, { recursive: true });
});

const programAt = async (name: string) =>
  (await lab.hosts()).find((host) => host.site === name && host.underlay);

describe.concurrent('a program below the tunnel', () => {
  test("the kernel's VXLAN-GPE against an emulated site, which returns afterwards", async ({ expect }) => {
    const kernel = lab.spawn('s2', `${kernelTunnel(2, 1)}; echo up; exec ${SERVE}`, underlay);
    await kernel.waitFor('up');
    const pcap = join(folder, 'gpe.pcap');
    const capture = spawnCli(['capture', 's1', 's2', pcap, '--url', lab.url]);
    await until(() => capture.stderr().includes('capturing'));
    expect((await lab.exec('s1', fetchFrom(2))).stdout).toContain(DIGEST);

    // The kernel answers no RLOC-probe, and these pings go on for twice as long as it takes to miss three.
    const pings = lab.spawn('s1', 'ping -c 30 -i 0.25 -W 20 10.2.0.1');
    const reply = await lab.trace({ from: 's2', protocol: 'icmp' });
    expect(reply).toMatchObject({ outcome: 'delivered', from: 's2', to: 's1', plane: 'vxlan-gpe' });
    expect(reply.hops.map(({ step }) => step)).toEqual([
      'send',
      'transmit',
      'link',
      'receive',
      'decapsulate',
    ]);
    expect((await pings.ended).stdout).toContain('30 received');

    await capture.stop('SIGINT');
    const count = (filter: string) =>
      execFileSync('tshark', ['-r', pcap, '-Y', filter], { encoding: 'utf8', stdio: 'pipe' }).split('\n')
        .length - 1;
    expect(count('vxlan && icmp.type == 8 && ip.src == 192.0.2.1')).toBe(30);
    expect(count('vxlan && icmp.type == 0 && ip.src == 192.0.2.2')).toBe(30);
    expect(count('lisp.type == 1 && !icmp')).toBeGreaterThan(3);
    expect(count('lisp.type == 2')).toBe(0);
    expect(Object.keys((await programAt('s2')).drops).filter((reason) => reason !== 'no-host')).toEqual([]);

    const toward = await lab.send({ from: 's1', to: 's2', protocol: 'icmp' });
    expect(toward).toMatchObject({
      outcome: 'delivered',
      delivered: [],
      notices: [expect.stringContaining('replaced')],
    });
    expect(toward.hops.at(-1)).toMatchObject({ site: 's2', step: 'deliver', hex: toward.wire[0] });
    expect(await lab.send({ from: 's2', to: 's1' })).toMatchObject({ reason: 'site-replaced' });
    expect(await lab.exec('s2', 'true', underlay)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('already replaced'),
    });

    await kernel.stop('SIGKILL');
    await until(async () => (await lab.send({ from: 's2', to: 's1' })).outcome === 'delivered');
    expect((await lab.send({ from: 's1', to: 's2' })).hops.at(-1).step).toBe('decapsulate');
  });

  test('the kernel against the kernel, with every frame accounted for', async ({ expect }) => {
    await lab.link('s3', 's4', { mtu: 1500, loss: '2%', delayMs: 2, via: ['router'] });
    const server = lab.spawn('s4', `${kernelTunnel(4, 3)}; echo up; exec ${SERVE}`, underlay);
    await server.waitFor('up');
    const client = lab.spawn('s3', `${kernelTunnel(3, 4)}; ${fetchFrom(4)}; exec sh +e`, underlay);
    await client.waitFor(DIGEST, { timeoutMs: 90_000 });
    const run = (script: string, expected: string | RegExp) => {
      client.stdin.write(`${script}\n`);
      return client.waitFor(expected);
    };

    const [sender, receiver] = await until(async () => {
      const both = await Promise.all([programAt('s4'), programAt('s3')]);
      return both[0].inFlight === 0 && both[0].delivered === both[1].received && both;
    });
    expect(sender.offered).toBeGreaterThan(FILE.length / 1400);
    expect(sender.drops).toEqual({ 'link-loss': sender.offered - sender.delivered });
    await until(async () => {
      client.stdin.write('grep underpass0 /proc/net/dev\n');
      const counted = [...client.stdout.matchAll(/underpass0: *\d+ +(\d+)/g)].at(-1)?.[1];
      return Number(counted) === (await programAt('s3')).received;
    }, `the kernel to count the ${receiver.received} frames too`);

    await lab.link('s3', 's4', { loss: 0, mtu: 1300 });
    await run('ping -6 -c 1 -W 20 2001:db8::4', 'bytes from 2001:db8::4');
    await run('ping -c 1 -W 20 -t 1 192.0.2.4', 'Time to live exceeded');
    await run('ping -c 1 -W 20 -s 1400 -M do 192.0.2.4', 'mtu = 1300');
  });

  test.for([
    ['GUE', 5],
    ['GTE, whose segments are really lost', 7],
  ])('underpass router against itself, on %s', async ([, n], { expect }) => {
    await lab.link(`s${n}`, `s${n + 1}`, { mtu: 1500, loss: '3%' });
    const server = lab.spawn(`s${n + 1}`, `${router(n + 1, n)}; exec ${SERVE}`, underlay);
    const client = await lab.exec(`s${n}`, `${router(n, n + 1)}; ${fetchFrom(n + 1)}`, underlay);
    expect(client).toMatchObject({ status: 0, stdout: expect.stringContaining(DIGEST) });
    expect((await programAt(`s${n + 1}`)).drops['link-loss']).toBeGreaterThan(0);
    expect(client.stderr + server.stderr).not.toContain('model');
  });

  test('a router against an emulated site, whose RLOC-probes it answers', async ({ expect }) => {
    lab.spawn('s10', SERVE);
    const client = lab.spawn('s9', `${router(9, 10)}; ${fetchFrom(10)}; exec ping 10.10.0.1`, underlay);
    await client.waitFor(DIGEST, { timeoutMs: 90_000 });
    const heard = async () => (await lab.request('GET', '/v1/control-messages?site=s9&probes=true')).messages;
    await until(async () =>
      (await heard()).some(({ type, to }) => type === 'map-reply' && JSON.stringify(to).includes('s10')),
    );
    expect((await programAt('s9')).delivered).toBeGreaterThan(0);
    await client.stop();
  });
});

test('the modelled GTE says what it is wherever it meets loss, and only there', async () => {
  const [route, says] = [{ from: 's11', to: 's12' }, expect.stringMatching(/model.*tcp-over-tcp/)];
  const cli = async (...args: string[]) =>
    (await runCli([...args, '--from', 's11', '--to', 's12', '--url', lab.url])).stdout;
  lab.spawn('s12', 'cat');
  expect((await lab.send(route)).notices).toEqual([]);
  expect((await lab.exec('s11', 'ping -c 1 -w 20 10.12.0.1')).stderr).not.toContain('model');

  await lab.link('s11', 's12', { loss: '1%' });
  const [journey, flow, program] = await Promise.all([
    cli('send'),
    cli('send', '--rate', '100', '--duration', '0.1'),
    lab.exec('s11', 'ping -c 1 -w 20 10.12.0.1'),
  ]);
  expect([journey, flow, program.stderr]).toEqual([says, says, says]);
});

test('every packet of the run has ended exactly once', async () => {
  const { traffic } = await until(async () => {
    const status = await lab.status();
    return status.traffic.inFlight === 0 && status;
  });
  expect(traffic.drops.lost).toBeUndefined();
  expect(Object.values(traffic.drops).reduce((sum, count) => sum + count, traffic.delivered)).toBe(
    traffic.offered,
  );
  expect(
    await consoleClient(lab.url).metric('underpass_dropped_packets_total', { reason: 'link-loss' }),
  ).toBe(traffic.drops['link-loss']);
});
