import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { freePort } from '@support/ports.ts';
import { startProgram } from '@support/program.ts';
import { startTestbed } from '@support/testbed.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';

const read = (path) => readFileSync(join(ROOT, 'deploy', path), 'utf8');
const dashboard = JSON.parse(read('grafana/dashboards/underpass.json'));
const queries = dashboard.panels.flatMap(({ title, targets }) => targets.map(({ expr }) => [title, expr]));

let testbed: Awaited<ReturnType<typeof startTestbed>>;
let prometheus: Awaited<ReturnType<typeof startProgram>>;
let address: string;

beforeAll(async () => {
  testbed = await startTestbed();
  const flow = { rate: 200, duration: 100, routed: true };
  await testbed.post('/v1/flows', { ...flow, from: 'west', to: 'east' });
  await testbed.post('/v1/flows', { ...flow, from: 'legacy', to: 'datacenter' });

  const configuration = join(testbed.state, 'prometheus.yml');
  const target = new URL(testbed.url).host;
  writeFileSync(
    configuration,
    read('prometheus/prometheus.yml').replace('console:8080', target).replace('5s', '1s'),
  );
  address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${configuration}`, `--storage.tsdb.path=${join(testbed.state, 'tsdb')}`];
  prometheus = await startProgram(
    ['prometheus', ...flags, `--web.listen-address=${address}`],
    {},
    /ready to receive/,
  );
});

afterAll(async () => {
  await prometheus?.stop();
  await testbed?.stop();
});

test.each(queries)('the panel "%s" has data for %s', async (_, expression) => {
  const query = new URLSearchParams({ query: expression.replaceAll('$__rate_interval', '20s') });
  const finiteValues = async () => {
    const { data } = await (await fetch(`http://${address}/api/v1/query?${query}`)).json();
    return data.result.filter(({ value }) => Number.isFinite(Number(value[1]))).length;
  };
  await expect.poll(finiteValues, { timeout: 40_000, interval: 250 }).toBeGreaterThan(0);
});

test('promtool accepts the configuration and the metrics', async () => {
  const promtool = (args, input = undefined) =>
    execFileSync('promtool', ['check', ...args], { input, encoding: 'utf8' });
  expect(promtool(['config', join(ROOT, 'deploy/prometheus/prometheus.yml')])).toContain('SUCCESS');
  expect(promtool(['metrics'], await testbed.get('/metrics'))).toBe('');
});

test('every panel reads the data source that is provisioned', () => {
  const [{ uid }] = parse(read('grafana/provisioning/datasources/prometheus.yml')).datasources;
  expect(new Set(dashboard.panels.map(({ datasource }) => datasource.uid))).toEqual(new Set([uid]));
});
