import { createHmac } from 'node:crypto';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import { isSigned, mapRegister, record, udpPeer } from '@support/lisp-control.ts';
import { removeHosts } from '@support/netns.ts';
import { capturePath } from '@support/paths.ts';
import { freePort } from '@support/ports.ts';
import { expectKept, fieldsOf, fieldsOfSchema, metricNames, releasePath } from '@support/promises.ts';
import { ping, removeScratch, startRouters, twoHosts, twoSites } from '@support/router.ts';
import { consoleClient, startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

/** What the released state folder holds as the seed of its sites' keys. */
const SEED = '91ab507ff3b6717665437c7ae990a07bfaeb40bda34a61415335260afcfa25c5';

const scratch = mkdtempSync(join(tmpdir(), 'underpass-test-'));
afterAll(() => rmSync(scratch, { recursive: true }));

function releasedState(copy) {
  cpSync(releasePath('state'), join(scratch, copy), { recursive: true });
  return join(scratch, copy);
}

/** The flags of a command and of those below it, with their short forms, choices and variables. */
async function flagsOf(command = []) {
  const help = (await runCli([...command, '--help'])).stdout.replace(/\n {3,}(?![ -])/g, ' ');
  const section = (title) => new RegExp(`^${title}:\n((?:  .*\n)+)`, 'm').exec(help)?.[1].split('\n') ?? [];
  const name = ['underpass', ...command].join(' ');
  const found = [name];
  for (const line of [...section('Options'), ...section('Arguments')].filter(Boolean)) {
    const [term] = line.trim().split('  ');
    const names = term.match(/(?<![\w<[])--?[\w-]+/g) ?? ['ARGUMENT'];
    const choices = /choices: ((?:"[^"]*",? ?)+)/.exec(line)?.[1].match(/[^", ]+/g) ?? [];
    const forms = [...names, ...choices.map((choice) => `${names.at(-1)} ${choice}`)];
    const variable = /env: (\w+)/.exec(line)?.[1];
    found.push(...forms.map((form) => `${name} ${form}`), ...(variable ? [`${name} $${variable}`] : []));
  }
  const below = section('Commands').map((line) => line.trim().split(/[ |]/)[0]);
  const nested = below.filter((word) => word && word !== 'help').map((word) => flagsOf([...command, word]));
  return [...found, ...(await Promise.all(nested)).flat()];
}

test('every released command and flag is still there', async () => {
  expectKept('flags', await flagsOf());
});

describe("a testbed on a release's state folder", () => {
  let testbed: Awaited<ReturnType<typeof startTestbed>>;
  let port: number;

  beforeAll(async () => {
    port = await freePort();
    const topology = readFileSync(releasePath('state.yaml'), 'utf8').replace(/:\d{5}/, `:${port}`);
    testbed = await startTestbed({ topology, state: releasedState('up') });
  });
  afterAll(() => testbed.stop());

  test('has the registrations of an outside router', async () => {
    const { mappings } = await testbed.get('/v1/mappings');
    expect(mappings.filter(({ site }) => site === 'branch').map(({ prefix }) => prefix)).toEqual([
      '10.3.0.0/16',
      '2001:db8:3::/48',
    ]);
  });

  test("has the sites' keys", async () => {
    const key = createHmac('sha256', SEED).update('west').digest();
    const peer = await udpPeer(port);
    onTestFinished(() => peer.close());
    expect(isSigned(await peer.exchange(mapRegister([record('10.1.9.0', 24)], key)), key)).toBe(true);
  });

  test('has every released route and field', async () => {
    const { paths } = await testbed.get('/openapi.json');
    const json = (body) => body?.content?.['application/json']?.schema;
    const found = Object.entries(paths).flatMap(([path, operations]) =>
      Object.entries(operations).flatMap(([method, { parameters = [], requestBody, responses }]) => {
        const route = `${method.toUpperCase()} ${path.replace(/\{\w+\}/g, '{}')}`;
        return [
          route,
          ...parameters.filter((each) => each.in === 'query').map(({ name }) => `${route} ?${name}`),
          ...fieldsOfSchema(json(requestBody), `${route} body`),
          ...Object.entries(responses)
            .filter(([status]) => status < '300')
            .flatMap(([status, answer]) => fieldsOfSchema(json(answer), `${route} ${status}`, true)),
        ];
      }),
    );
    // The description gives no fields for these answers.
    for (const path of ['/healthz', '/readyz', '/v1/topology', '/v1/sites/west', '/v1/links/west/east']) {
      found.push(...fieldsOf(await testbed.get(path), `GET ${path} 200`));
    }
    found.push(...fieldsOf((await testbed.request('POST', '/v1/packets', {})).body, 'problem'));
    expectKept('api', found);
  });

  test('and the commands print every released JSON field', async () => {
    const route = ['--url', testbed.url, '--from', 'west', '--to', 'east'];
    const captures = ['linux/vxlan-remcsum.outer', 'linux/gue.inner', 'oor/oor-control'].map((name) =>
      capturePath(`${name}.pcap`),
    );
    const runs = [
      ['send', ['send', ...route, '--protocol', 'tcp']],
      ['send --rate', ['send', ...route, '--rate', '100', '--duration', '0.1']],
      ['replay', ['replay', captures[1], ...route]],
      ['status', ['status', '--url', testbed.url]],
      ['lig', ['lig', '10.2.0.1', '-m', `127.0.0.1:${port}`, '-t', '30']],
      ['lig', ['lig', '192.0.2.200', '-m', `127.0.0.1:${port}`, '-t', '30']],
      ...['check', 'decode'].flatMap((name) => captures.map((file) => [name, [name, file]])),
      ...['offload', 'zero-pass', 'overhead', 'corruption'].map((name) => [
        `experiment ${name}`,
        ['experiment', name],
      ]),
    ];
    const found = [];
    for (const [name, args] of runs) {
      const lines = (await runCli([...args, '--json'])).stdout.split('\n').filter(Boolean);
      found.push(...lines.flatMap((line) => fieldsOf(JSON.parse(line), `${name} `)));
    }
    expectKept('json', found);
  });

  test('has every released metric', async () => {
    await testbed.send({ from: 'west', to: 'east' });
    expectKept('metrics', metricNames(String(await testbed.get('/metrics'))));
  });
});

test("a change that a release's services stored is still in force", async () => {
  const broker = await startBroker({ args: ['-sd', releasedState('serve')] });
  const run = spawnCli(['serve', 'console', releasePath('state.yaml'), '--nats', broker.url, '--port', '0']);
  onTestFinished(() => run.stop().then(broker.stop));
  const url = await until(() => /http:\S+/.exec(run.stdout())?.[0], 'the console');
  expect(await consoleClient(url).get('/v1/links/west/east')).toMatchObject({ mtu: 1400, via: ['router'] });
});

test('the router has every released metric', async () => {
  onTestFinished(removeHosts);
  onTestFinished(removeScratch);
  const hosts = twoHosts();
  const { west } = await startRouters(hosts, twoSites());
  await ping(hosts.west, '10.2.0.1');
  await hosts.west.run('ip route add 10.99.0.0/16 dev underpass0; ping -c 1 -W 0.1 10.99.0.1');
  await until(() => west.drops()['no-mapping'], 'a drop');
  expectKept('router-metrics', metricNames(west.get('/metrics')));
});
