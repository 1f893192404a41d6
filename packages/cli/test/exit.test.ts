import { runCli, spawnCli } from '@support/cli.ts';
import { expect, test } from 'vitest';
import { readJson } from '../../../scripts/workspaces.js';

test.concurrent.each([
  [[], 'Usage: underpass'],
  [['pu'], "underpass: unknown command 'pu'"],
  [['up', '--port', '65536'], 'a whole number from 0 to 65535'],
  [['up', 'missing.yaml'], 'underpass: missing.yaml: no such file or folder'],
  [['serve', 'nic', '--replica', '3/2'], 'the second of three'],
  [['serve', 'nic'], 'give --nats URL'],
])('%j ends with status 2 and a plain message', async (args, message) => {
  const { status, stdout, stderr } = await runCli(args);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test("--version gives the package's", async () => {
  expect(await runCli(['--version'])).toMatchObject({
    status: 0,
    stdout: `${readJson('package.json').version}\n`,
  });
});

test('a reader that has gone away is no failure', async () => {
  const run = spawnCli(['--help']);
  run.child.stdout.destroy();
  expect([await run.exited, run.stderr()]).toEqual([0, '']);
});
