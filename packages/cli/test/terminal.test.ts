import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { runCli } from '@support/cli.ts';
import { ROOT } from '@support/paths.ts';
import { expect, onTestFinished, test, vi } from 'vitest';
import { requireFitNode } from '../../../bin/node-version.js';

const NAME = 'west\u202egnp.\u009b';
const ESCAPED = String.raw`west\u202egnp.\u009b`;

test('a name cannot steer the terminal: in a table, in JSON or in an error', async () => {
  const mappings = { total: 1, mappings: [{ site: NAME, instance: 0, prefix: '10.1.0.0/16', planes: [] }] };
  const status = {
    ready: true,
    reasons: [],
    services: [],
    traffic: { offered: 0, delivered: 0, inFlight: 0, drops: {} },
  };
  const console = createServer((request, response) =>
    response.end(JSON.stringify(request.url === '/v1/status' ? status : mappings)),
  );
  await once(console.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => console.close());
  const command = ['status', '--url', `127.0.0.1:${console.address().port}`];
  const [table, json, error] = await Promise.all(
    [command, [...command, '--json'], ['up', NAME]].map((args) => runCli(args)),
  );

  expect(table.stdout).toContain(
    `${'SITE'.padEnd(ESCAPED.length)}  INSTANCE  PREFIX       ACCEPTS\n${ESCAPED}  0`,
  );
  expect(json.stdout).toContain(ESCAPED);
  expect(JSON.parse(json.stdout).registrations).toEqual(mappings);
  expect(error.stderr).toContain(ESCAPED);
});

test('a Node that cannot require() an ES module gets one plain line', async () => {
  const pretend = 'Object.defineProperty(process.versions,`node`,{value:`22.11.0`})';
  const run = await runCli(['up'], { env: { NODE_OPTIONS: `--import=data:text/javascript,${pretend}` } });
  expect([run.status, run.stderr]).toEqual([
    2,
    expect.stringMatching(/^underpass: needs Node 22.12 .* 22.11.0\n$/),
  ]);
});

test('the versions of Node that may run it are those of `engines`', () => {
  expect(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).engines.node).toBe(
    '^20.19.0 || >=22.12.0',
  );
  onTestFinished(() => vi.unstubAllGlobals());
  const isFit = (node) => {
    let fit = true;
    vi.stubGlobal('console', { error() {} });
    vi.stubGlobal('process', { versions: { node }, exit: () => (fit = false) });
    requireFitNode();
    vi.unstubAllGlobals();
    return fit;
  };
  const versions = ['18.20.0', '20.18.3', '20.19.0', '21.7.3', '22.11.0', '22.12.0', '23.0.0', '26.1.0'];
  expect(versions.filter(isFit)).toEqual(['20.19.0', '22.12.0', '23.0.0', '26.1.0']);
});
