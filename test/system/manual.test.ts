// Every command of the README and of these guides is run as typed, and must print what the page shows. They run in
// a fresh clone, in a network namespace, where port 8080 is free.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { copyWorkingTree, USER_ENVIRONMENT } from '@support/clone.ts';
import { commandsOf } from '@support/manual.ts';
import { Host, removeHosts } from '@support/netns.ts';
import { ROOT } from '@support/paths.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';

const INSTALL_TIMEOUT_MS = 400_000;

/** Each is a suite of its own, which .ci/run starts with these words. */
const ELSEWHERE = { 'npm test': '\nnpm test\n', 'docker compose up': '--project images' };

const clone = mkdtempSync(join(tmpdir(), 'underpass-manual-'));
const environment = {
  ...USER_ENVIRONMENT,
  // The namespace reaches no registry, so `npm start` installs from the cache that the checkout's install filled.
  npm_config_offline: 'true',
  // What npm thinks of this machine's settings is not the commands' output.
  npm_config_loglevel: 'error',
  // Python prints at once, as it does on a terminal.
  PYTHONUNBUFFERED: '1',
};
const inClone = ['env', '-i', ...Object.entries(environment).map((pair) => pair.join('='))];

beforeAll(() => copyWorkingTree(clone));
afterEach(removeHosts);
afterAll(() => rmSync(clone, { recursive: true }));

/** Status 1 is a finding, which the page must show. */
async function type(host: Host, command: string, prints = command === 'npm start' ? /is ready/ : undefined) {
  const inBackground = command.endsWith('&');
  const script = `exec 2>&1; ${command}${inBackground ? ' wait $!' : ''}`;
  const run = host.spawn([...inClone, 'bash', '--norc', '-o', 'pipefail', '-c', script], { cwd: clone });
  const screen = () =>
    run
      .stdout()
      .replace(/\r/g, '')
      // A busy machine makes the lab warn of its timing, which the pages need not show.
      .replace(/^(underpass: note|\nNote): The lab itself is delivering packets late.*\n/gm, '')
      .replace(/[^\n]$/, '$&\n');
  if (inBackground || command === 'npm start') {
    const hasEnded = () => run.child.exitCode !== null;
    await until(() => prints.test(screen()) || hasEnded(), command, INSTALL_TIMEOUT_MS / 2).catch(() => {});
  } else {
    run.child.stdin.end();
    expect(await run.exited, `${command}\n${screen()}`).toBeOneOf(prints ? [0, 1] : [0]);
  }
  if (prints) expect(screen(), command).toMatch(prints);
}

test.each(['README.md', 'docs/guides/lab.md', 'docs/guides/five-specs.md'])(
  '%s does as it says',
  { timeout: INSTALL_TIMEOUT_MS },
  async (page) => {
    const host = new Host('manual');
    const commands = commandsOf(join(ROOT, page));
    expect(commands.length).toBeGreaterThan(5);
    for (const { command, prints } of commands) {
      if (command in ELSEWHERE)
        expect(readFileSync(join(ROOT, '.ci/run'), 'utf8')).toContain(ELSEWHERE[command]);
      else await type(host, command, prints);
    }
  },
);

test("tcpdump calls as many checksums bad as the README's example says", () => {
  const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
  const [, count, file] = /It calls (\d+) .*?underpass check (\S+)/s.exec(readme);
  const dump = execFileSync('tcpdump', ['-nvv', '-r', file], { cwd: ROOT, encoding: 'utf8', stdio: 'pipe' });
  expect(dump.match(/incorrect|bad udp cksum/g)).toHaveLength(Number(count));
});

test('the README has no command outside its code blocks, where none would be run', () => {
  const prose = readFileSync(join(ROOT, 'README.md'), 'utf8').replace(/^```[\s\S]*?^```$/gm, '');
  expect(prose.match(/`(npx|npm|curl|docker|underpass) [^`]*`/g)).toBeNull();
});
