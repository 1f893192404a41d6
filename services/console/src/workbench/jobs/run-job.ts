import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { builtPath } from '../../built.ts';
import type { Capture } from '../captures/capture.ts';
import type { Ending, Job } from './job.ts';

const [NEWLINE, BRACE] = [0x0a, 0x7b];
/** The first descriptor after the standard three. */
const FIRST_INHERITED = 3;

/** Takes the lines that come before the last. */
interface LineSink {
  take(line: Buffer): void;
  /** Is awaited after each run of lines, so that a slow disk holds the process back. */
  catchUp(): Promise<void>;
}

async function readLines<Last>(output: Readable, sink: LineSink | undefined): Promise<Last | undefined> {
  let text = Buffer.alloc(0);
  for await (const chunk of output) {
    text = Buffer.concat([text, chunk]);
    let start = 0;
    for (let end = text.indexOf(NEWLINE); end >= 0; start = end + 1, end = text.indexOf(NEWLINE, start)) {
      if (text[start] === BRACE) return JSON.parse(text.toString('utf8', start, end));
      sink?.take(text.subarray(start, end));
    }
    text = text.subarray(start);
    await sink?.catchUp();
  }
  return undefined;
}

async function runProcess<Task extends Job['task']>(
  job: Job & { task: Task },
  sink: LineSink | undefined,
): Promise<Ending<Task>> {
  const child = spawn(process.execPath, [builtPath('workbench/jobs/process.js')], {
    stdio: ['pipe', 'pipe', 'inherit', ...job.captures.flatMap(({ plan }) => [plan.rows, plan.bytes])],
  });
  const captures = job.captures.map(({ name, plan }, index) => {
    const rows = FIRST_INHERITED + 2 * index;
    return { name, plan: { ...plan, rows, bytes: rows + 1 } };
  });
  // Whatever goes wrong, it shows as a missing last line.
  child.on('error', () => {});
  child.stdin?.on('error', () => {}).end(JSON.stringify({ ...job, captures }));
  const stop = (): unknown => child.kill('SIGKILL');
  process.once('exit', stop);
  try {
    const ending = child.stdout && (await readLines<Ending<Task>>(child.stdout, sink));
    return ending ?? { error: 'its process ended, perhaps for want of memory' };
  } finally {
    process.off('exit', stop);
    stop();
  }
}

/** Does a job on stored captures in a process of its own. It reaches the end even if they are removed meanwhile. */
export async function runJob<Task extends Job['task']>(
  task: Task,
  sources: readonly Capture[],
  folder: string,
  sink?: LineSink,
): Promise<Ending<Task>> {
  const holding = sources.map(async ({ id, label, records }) => ({
    name: label.name || id,
    plan: await records.hold(),
  }));
  try {
    const ports = sources.flatMap(({ label }) => [...(label.port ?? [])]);
    return await runProcess({ task, captures: await Promise.all(holding), ports, folder }, sink);
  } finally {
    for (const { records } of sources) await records.release();
  }
}
