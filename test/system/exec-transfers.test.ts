// A real kernel's TCP through the testbed: curl fetches a file, and the hash and the kernel's counters judge.

import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FILE_SERVER, startHost } from '@support/exec.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const FILE = randomBytes(200_000);
const HASH = createHash('sha256').update(FILE).digest('hex');
const WITH_RCO = ['gue', 'gte', 'vxlan', 'geneve', 'lisp-gpe', 'nvgre'];
const IPV4_ONLY = ['lisp-compact', 'lisp-compact2'];

/** A pair of sites for each. The NICs differ too, so that hosts and NICs both cut and sum. */
const MODES = [
  { rco: false, zeroPass: false, nic: { tso: true, gro: true } },
  { rco: true, zeroPass: false, nic: { tx: 'specific', rx: 'unnecessary' } },
  { rco: false, zeroPass: true, nic: { tx: 'none', rx: 'none' } },
  { rco: true, zeroPass: true, nic: { tx: 'none', gro: true } },
].map((mode, index) => ({ ...mode, client: 2 * index + 1, server: 2 * index + 2 }));

const nameOf = (number: number) => `site-${number}`;
const site = (number: number, { rco, zeroPass, nic }) => [
  nameOf(number),
  {
    eids: [`10.${number}.0.0/16`, `2001:db8:${number}::/48`],
    rlocs: [`192.0.2.${number}`, { address: `2001:db8:ffff::${number}`, priority: 2 }],
    compactPrefix: `2001:db8:c1:${number}::/64`,
    compact2Prefix: `2001:db8:c2:${number}::/64`,
    greChecksum: rco,
    rco,
    nic: { ...nic, zeroPass },
    planes: PLANE_NAMES,
  },
];

const folder = mkdtempSync(join(tmpdir(), 'underpass-transfers-'));
const hosts = {};
let testbed: Awaited<ReturnType<typeof startTestbed>>;

beforeAll(async () => {
  writeFileSync(join(folder, 'file'), FILE);
  const sites = MODES.flatMap((mode) => [site(mode.client, mode), site(mode.server, mode)]);
  testbed = await startTestbed({ topology: { sites: Object.fromEntries(sites) } });
  for (const { client, server } of MODES) {
    [hosts[client], hosts[server]] = await Promise.all([
      startHost(testbed.url, nameOf(client)),
      startHost(testbed.url, nameOf(server), { script: FILE_SERVER, cwd: folder }),
    ]);
    await hosts[server].listens(8000);
  }
});

afterAll(async () => {
  await Promise.all(Object.values(hosts).map((host) => host.stop()));
  await testbed?.stop();
  rmSync(folder, { recursive: true });
});

const patchLink = ({ client, server }, settings) =>
  testbed.patch(`/v1/links/${nameOf(client)}/${nameOf(server)}`, settings);
const usePlanes = ({ client, server }, planes) =>
  Promise.all([client, server].map((number) => testbed.patch(`/v1/sites/${nameOf(number)}`, { planes })));
const sentOn = ({ server }, plane) =>
  testbed.metric('underpass_encapsulated_bytes_total', { site: nameOf(server), plane });
const hostReport = async (number) =>
  (await testbed.get('/v1/hosts')).hosts.find(({ site }) => site === nameOf(number));

/** Fetches the file on one plane, in each family that it carries. */
async function transfer(mode, plane) {
  const { client, server } = mode;
  const addresses = [`10.${server}.0.1`, ...(IPV4_ONLY.includes(plane) ? [] : [`[2001:db8:${server}::1]`])];
  const before = await sentOn(mode, plane);
  const fetches = addresses.map((to) => hosts[client].sh(`curl -sSg http://${to}:8000/file | sha256sum`));
  for (const line of await Promise.all(fetches)) expect(line).toBe(`${HASH}  -\n`);
  expect((await sentOn(mode, plane)) - before).toBeGreaterThan(addresses.length * FILE.length);
}

/** How the client's next packet was sent, by its journey. */
async function techniquesOf({ client }) {
  const { hops } = await testbed.post('/v1/packets/next', { from: nameOf(client), port: 8000, seconds: 100 });
  const notes = hops.flatMap((hop) => hop.notes).join('\n');
  return { rco: /technique: rco/.test(notes), zeroPass: /^Zero-pass: /m.test(notes) };
}

async function checksumErrors(number) {
  const all = await hosts[number].counters();
  // A handshake that takes over a second is repeated, and the kernel counts the late SYN as an error too.
  const counters = Object.entries({ ...all, TcpInErrs: all.TcpInErrs - all.TcpExtTCPSYNChallenge });
  const errors = counters.filter(([name]) => /InCsumErrors|InHdrErrors|InTruncatedPkts|TcpInErrs/.test(name));
  expect(errors.map(([name]) => name)).toContain('TcpInCsumErrors');
  return errors.filter(([, count]) => count !== 0);
}

describe.each([
  ['a clean link', { mtu: 1500 }],
  // Much less would not leave IPv6 its 1280 bytes.
  ['a narrow link that loses and reorders', { mtu: 1380, loss: 0.02, reorder: 0.05, seed: 3 }],
])('over %s', (_, link) => {
  beforeAll(() => Promise.all(MODES.map((mode) => patchLink(mode, link))));

  test.each(PLANE_NAMES)('curl moves a file on %s, with RCO and zero-pass on and off', async (plane) => {
    await Promise.all(
      MODES.map(async (mode) => {
        await usePlanes(mode, [plane]);
        const [used] = await Promise.all([techniquesOf(mode), transfer(mode, plane)]);
        expect(used).toEqual({ rco: mode.rco && WITH_RCO.includes(plane), zeroPass: mode.zeroPass });
      }),
    );
  });

  test('the kernels saw no bad checksum, and the link did what it was told', async () => {
    for (const { client, server } of MODES) {
      expect([await checksumErrors(client), await checksumErrors(server)]).toEqual([[], []]);
      const { drops } = await hostReport(server);
      expect('link-loss' in drops).toBe('loss' in link);
    }
  });
});

describe('a transfer under way', () => {
  const [mode] = MODES;
  beforeAll(() => patchLink(mode, { mtu: 1500, loss: null, reorder: null }));

  /** Keeps curl supplied with a body that has no end until `meanwhile` is done, and then checks the hash. */
  async function streamWhile(meanwhile) {
    const args = ['--address', `10.${mode.server}.0.9`];
    const script = 'socat -t 100 TCP-LISTEN:8000 -';
    const server = await startHost(testbed.url, nameOf(mode.server), { script, args });
    onTestFinished(() => server.stop());
    await server.listens(8000);
    const fetched = hosts[mode.client].sh(`curl -sS http://${args[1]}:8000/ | sha256sum`);
    await until(() => server.stdout().includes('GET /'));

    const hash = createHash('sha256');
    server.child.stdin.write('HTTP/1.0 200 OK\r\n\r\n');
    const supply = setInterval(() => {
      const chunk = randomBytes(10_000);
      hash.update(chunk);
      server.child.stdin.write(chunk);
    }, 20);
    await meanwhile().finally(() => clearInterval(supply));
    server.child.stdin.end();
    expect(await fetched).toBe(`${hash.digest('hex')}  -\n`);
  }

  async function untilCarriedOn(plane) {
    const before = await sentOn(mode, plane);
    await until(async () => (await sentOn(mode, plane)) > before + 100_000, `data on ${plane}`);
  }

  test('survives renegotiations, also to a plane that leaves less room', async () => {
    await usePlanes(mode, ['gue1']);
    await streamWhile(async () => {
      await untilCarriedOn('gue1');
      for (const plane of ['geneve', 'gte', 'lisp-compact']) {
        await usePlanes(mode, [plane]);
        await untilCarriedOn(plane);
      }
    });
  });

  test("survives a locator's failure", async () => {
    await usePlanes(mode, ['gue']);
    const carriedOver = (layer) =>
      until(async () => {
        const request = { from: nameOf(mode.server), port: 8000, minLength: 1000 };
        const { outcome, hops } = await testbed.post('/v1/packets/next', request);
        return outcome === 'delivered' && hops.find(({ step }) => step === 'link').layers[0].name === layer;
      }, `data over ${layer}`);
    await streamWhile(async () => {
      await carriedOver('ipv4');
      await patchLink(mode, { failedLocators: [`192.0.2.${mode.client}`] });
      await carriedOver('ipv6');
      await patchLink(mode, { failedLocators: null });
      await carriedOver('ipv4');
    });
    expect(
      await testbed.metric('underpass_dropped_packets_total', { reason: 'locator-failed' }),
    ).toBeGreaterThan(0);
  });
});
