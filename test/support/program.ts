import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { until } from './wait.ts';

/** Starts a program, and resolves with the first match of `ready` in its output. */
export async function startProgram([program, ...args]: string[], options, ready: RegExp) {
  const child = spawn(program === 'node' ? process.execPath : program, args, options);
  const killNow = () => child.kill('SIGKILL');
  process.on('exit', killNow);
  const closed = once(child, 'close').finally(() => process.off('exit', killNow));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  await until(() => ready.test(output) || child.exitCode !== null, `${program} to start`, 90_000).catch(
    killNow,
  );
  if (!ready.test(output)) throw new Error(`${[program, ...args].join(' ')} did not start:\n${output}`);
  return {
    match: ready.exec(output),
    output: () => output,
    async stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return (await closed)[0];
    },
  };
}
