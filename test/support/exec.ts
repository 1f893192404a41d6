// Programs under `underpass exec`. They need root.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { spawnCli } from './cli.ts';
import { until } from './wait.ts';

/** Serves its working folder on port 8000, over IPv4 and IPv6. */
export const FILE_SERVER = 'python3 -m http.server --bind :: 8000';

/** Starts a shell script as a host of `site`. `sh` runs further scripts in its namespace. */
export async function startHost(url: string, site: string, { script = 'cat', args = [], ...options } = {}) {
  const run = spawnCli(
    ['exec', site, '--url', url, ...args, '--', 'sh', '-c', `echo $$; exec ${script}`],
    options,
  );
  await until(() => run.stdout().includes('\n') || run.child.exitCode !== null, `a host at ${site}`);
  const pid = Number.parseInt(run.stdout(), 10);
  if (!pid) throw new Error(`exec did not start: ${run.stderr()}`);

  const enter = [
    '--target',
    String(pid),
    '--net',
    'timeout',
    '100',
    'bash',
    '--norc',
    '-o',
    'pipefail',
    '-ec',
  ];
  const sh = async (commands: string) => (await promisify(execFile)('nsenter', [...enter, commands])).stdout;
  return {
    ...run,
    pid,
    sh,
    listens: (port: number) => until(() => sh(`ss -Hlntu sport = :${port}`), `a listener on port ${port}`),
    /** The kernel's own counters for this namespace, by the names that nstat gives them. */
    counters: async () => JSON.parse(await sh('nstat --ignore --noupdate --zeros --json')).kernel,
  };
}
