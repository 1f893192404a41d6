import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { EXPERIMENTS } from './catalogue.ts';
import type { ExperimentResult } from './result.ts';

const WORKER = new URL('../dist/worker.js', import.meta.url);

/** Takes a few seconds, in a thread of its own, so the caller stays responsive and every run starts alike. */
export async function runExperiment(name: string): Promise<ExperimentResult> {
  const experiment = EXPERIMENTS.find((candidate) => candidate.name === name);
  if (!experiment) {
    const names = EXPERIMENTS.map((known) => known.name).join(', ');
    throw new RangeError(`there is no experiment ${JSON.stringify(name)}; choose from ${names}`);
  }
  const [tables] = await once(new Worker(WORKER, { workerData: name, execArgv: [] }), 'message');
  return { ...experiment, tables };
}
