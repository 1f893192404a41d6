// The shell example, and what becomes of a scripted lab when something goes wrong. The cases mostly wait.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { BIN, runCli, spawnCli } from '@support/cli.ts';
import { processesWith } from '@support/marked.ts';
import { ROOT } from '@support/paths.ts';
import { startProgram } from '@support/program.ts';
import { until } from '@support/wait.ts';
import { startLab } from '@underpass/lab';
import { describe, test } from 'vitest';

const example = (name: string) => join(ROOT, 'examples/failover', name);
const markFor = (name: string) => `scripting-${name}-${process.pid}`;
const untilGone = (mark: string) => until(() => processesWith(mark).length === 0, 'the processes to end');

describe.concurrent('a script', () => {
  test('the failover example passes with a second locator', async ({ expect }) => {
    const MARK = markFor('example');
    const run = await runCli(['up', example('lab.yaml'), '--', 'bash', example('failover.sh')], {
      env: { MARK },
    });
    expect(run).toMatchObject({ status: 0, stdout: expect.stringContaining('survived') });
    expect(processesWith(MARK)).toEqual([]);
  });

  test('the failover example fails without one', async ({ expect }) => {
    const script = readFileSync(example('failover.sh'), 'utf8');
    const run = await runCli(['up', 'pair', '--', 'bash', '-c', script]);
    expect(run.stdout).toMatch(/^failedLocators +\[192.0.2.2\]\n$/);
    expect(run.status).not.toBe(0);
  });

  test('every request gives up on a console that accepts and never answers', async ({
    expect,
    onTestFinished,
  }) => {
    const frozen = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
    await once(frozen, 'listening');
    onTestFinished(() => void frozen.close());
    const commands = ['status', 'trace --seconds 1h', 'send --from west --to east', 'link a b', 'exec west'];
    const env = { UNDERPASS_URL: `127.0.0.1:${frozen.address().port}` };
    for (const run of await Promise.all(commands.map((line) => runCli(line.split(' '), { env })))) {
      expect(run).toMatchObject({ status: 2, stderr: expect.stringContaining('has not answered for 8 s') });
    }
  });
});

describe.concurrent('a lab', () => {
  test('keeps a long request waiting, and ends a stream when its console freezes', async ({
    expect,
    onTestFinished,
  }) => {
    const lab = await startLab('pair');
    onTestFinished(() => lab.stop());
    const capture = spawnCli(['capture', 'west', 'east', '--url', lab.url]);
    await expect(lab.trace({ seconds: 9 })).rejects.toMatchObject({ status: 404 });
    const { pid } = (await lab.status()).services.find(({ role }) => role === 'console');
    process.kill(pid, 'SIGSTOP');
    expect([await capture.exited, capture.stderr()]).toEqual([
      2,
      expect.stringContaining('has not answered'),
    ]);
    process.kill(pid, 'SIGCONT');
  });

  test('outlives a Ctrl-C that its command handles', async ({ expect }) => {
    const script = 'trap "underpass send --from west --to east; exit 5" INT; echo waiting; sleep 100 & wait';
    const up = spawn(process.execPath, [BIN, 'up', 'pair', '--', 'sh', '-c', script], { detached: true });
    let output = '';
    for (const stream of [up.stdout, up.stderr]) {
      stream.on('data', (text) => {
        output += text;
      });
    }
    await until(() => output.includes('waiting'));
    process.kill(-up.pid, 'SIGINT');
    expect((await once(up, 'close'))[0]).toBe(5);
    expect(output).toContain('delivered');
    expect(output).not.toContain('restarting');
  });

  test('goes with its programs when up is killed', async ({ expect }) => {
    const MARK = markFor('killed');
    const script = 'underpass exec west -- sh -c "echo attached; sleep 600" & sleep 600';
    const up = spawnCli(['up', 'pair', '--', 'sh', '-c', script], { env: { MARK } });
    await until(() => up.stdout().includes('attached'), 'the program', 90_000);
    expect(processesWith(MARK).length).toBeGreaterThan(8);
    await up.stop('SIGKILL');
    await untilGone(MARK);
  });

  test('goes with its programs when the script that started it is killed', async ({ expect }) => {
    const MARK = markFor('orphan');
    const script = `import { startLab } from '@underpass/lab';
      await (await startLab('pair')).spawn('west', 'echo attached; sleep 600').waitFor('attached');
      console.log('running');`;
    const options = { cwd: ROOT, env: { ...process.env, MARK } };
    const run = await startProgram(['node', '--input-type=module', '--eval', script], options, /running/);
    expect(processesWith(MARK).length).toBeGreaterThan(8);
    await run.stop('SIGKILL');
    await untilGone(MARK);
  });
});
