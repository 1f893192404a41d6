import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';

const PROCESSOR_FIELD = 38;

const program = join(ROOT, 'bench/dist/engine-baseline');
execFileSync('cc', ['-O3', '-march=native', '-o', program, join(ROOT, 'bench/baselines/engine.c')]);

// Two cores of a virtual machine can differ by half. The child inherits this thread's core, so both sides get one.
const core = readFileSync('/proc/self/stat', 'utf8').split(' ')[PROCESSOR_FIELD];
execFileSync('taskset', ['--pid', '--cpu-list', core, String(process.pid)]);

/** Runs engine.c, and gives the rate that it prints. */
export const rateInC = (...args: string[]): number =>
  Number(execFileSync(program, args, { encoding: 'utf8' }));
