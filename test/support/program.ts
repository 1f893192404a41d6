import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { killIfWeDie } from '../../packages/cli/src/testbed/guard.ts';
import { until } from './wait.ts';

/** Starts a program, and resolves with the first match of `ready` in its output. */
export async function startProgram([program, ...args]: string[], options, ready: RegExp) {
  const child = spawn(program === 'node' ? process.execPath : program, args, options);
  await once(child, 'spawn');
  const closed = once(child, 'close');
  child.once('exit', killIfWeDie(child.pid));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  await until(() => ready.test(output) || child.exitCode !== null, `${program} to start`, 90_000).catch(() =>
    child.kill('SIGKILL'),
  );
  if (!ready.test(output)) throw new Error(`${[program, ...args].join(' ')} did not start:\n${output}`);
  return {
    pid: child.pid,
    match: ready.exec(output),
    output: () => output,
    async stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return (await closed)[0];
    },
  };
}
