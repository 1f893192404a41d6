import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { whenNpxEnds } from '@underpass/service-kit/shutdown';
import { describeError, ShellStatus, warn } from '../exit.ts';
import { killIfWeDie } from './guard.ts';
import { SignalForwarder } from './signals.ts';

/** Runs the user's command on our terminal. Resolves to a function that ends this process as the command ended. */
export async function runCommand(
  [program = '', ...args]: readonly string[],
  env: object,
): Promise<() => never> {
  const signals = new SignalForwarder();
  const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, ...env } });
  signals.child = child;
  try {
    await once(child, 'spawn');
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    warn(isMissing ? `${program}: command not found` : describeError(error));
    return () => process.exit(isMissing ? ShellStatus.notFound : ShellStatus.notRunnable);
  }
  if (child.pid !== undefined) child.once('exit', killIfWeDie(child.pid));
  whenNpxEnds(() => child.kill('SIGTERM'));
  const [status, signal] = await once(child, 'exit');
  return signals.exitLike(status ?? signal);
}
