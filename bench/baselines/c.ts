import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';

const program = join(ROOT, 'bench/dist/engine-baseline');
execFileSync('cc', ['-O3', '-march=native', '-o', program, join(ROOT, 'bench/baselines/engine.c')]);

/** Runs engine.c, and gives the rate that it prints. */
export const rateInC = (...args: string[]): number =>
  Number(execFileSync(program, args, { encoding: 'utf8' }));
