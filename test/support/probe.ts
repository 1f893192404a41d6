// Runs `underpass probe` in a namespace.

import { BIN } from './cli.ts';
import type { Host } from './netns.ts';

/** Without this capability, root is as powerless to capture as anyone. */
export const WITHOUT_CAPABILITIES = ['setpriv', '--bounding-set=-all', '--inh-caps=-all'];

/** Each run has 15 s by the clock, so only a few may share the CPUs. */
export const AT_ONCE = Number(process.env.PROBES_AT_ONCE ?? 8);

/** Gives the report, with the exit status. A busy machine can use up a run's time, and the run is then repeated. */
export async function probe(host: Host, args: string[], { prefix = [] } = {}) {
  for (let attempt = 1; ; attempt++) {
    const run = host.spawn([...prefix, process.execPath, BIN, 'probe', '--json', ...args], { seconds: 60 });
    const status = await run.exited;
    if (run.stdout() === '') throw new Error(`probe ended with ${status}: ${run.stderr()}`);
    const report = JSON.parse(run.stdout());
    if (attempt === 3 || !report.notes.some((note) => note.includes('reached its limit')))
      return { ...report, status, causes: report.findings.map(({ cause }) => cause) };
  }
}
