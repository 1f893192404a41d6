// A script that uses a lab leaves processes in the background, such as `underpass exec east -- server &`. They
// are found by a variable that they inherit, which works even for one that has left its process group.

import { randomBytes } from 'node:crypto';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sweepWhenWeEnd } from './guard.ts';
import type { StateFolder } from './state-folder.ts';

const UNDERPASS = fileURLToPath(new URL('../../../../bin/underpass.js', import.meta.url));
/** Prints the /proc folder of each process whose environment holds the text `$1`. */
const MARKED = `grep -lF "$1" /proc/[0-9]*/environ | sed 's,/environ,,'`;

export interface Dependants {
  /** The variables to give to a process that is to use the lab, and to end with it. */
  readonly env: Readonly<Record<string, string>>;
  /** Ends those that are still running. It also happens if this process is killed. */
  end(): Promise<unknown>;
}

export function expectDependants(url: string, state: StateFolder): Dependants {
  // Each lab has a variable of its own, so that a lab within a lab does not hide processes from the outer one.
  const mark = `UNDERPASS_LAB_${randomBytes(8).toString('hex')}`;
  // The script then finds the same version of `underpass`, even if that is not installed.
  const PATH = [state.linkProgram('underpass', UNDERPASS), process.env.PATH].filter(Boolean).join(delimiter);
  return { env: { UNDERPASS_URL: url, [mark]: '1', PATH }, end: sweepWhenWeEnd(MARKED, { argument: mark }) };
}
