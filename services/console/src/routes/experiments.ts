import { EXPERIMENTS, type ExperimentResult, runExperiment } from '@underpass/experiments';
import { Problem } from '@underpass/service-kit';
import { experimentListSchema, experimentParameters, experimentSchema } from '../api/experiments.ts';
import { problems } from '../api/fields.ts';
import type { Api } from './api.ts';

const tags = ['experiments'];

/** Runs one experiment at a time, since each measures time. Requests for the same one share its run. */
class ExperimentQueue {
  readonly #runs = new Map<string, Promise<ExperimentResult>>();

  run(name: string): Promise<ExperimentResult> {
    const run =
      this.#runs.get(name) ??
      Promise.allSettled(this.#runs.values())
        .then(() => runExperiment(name))
        .finally(() => this.#runs.delete(name));
    this.#runs.set(name, run);
    return run;
  }
}

export function addExperimentRoutes(api: Api): void {
  const queue = new ExperimentQueue();
  const names: string[] = EXPERIMENTS.map(({ name }) => name);

  api.get(
    '/v1/experiments',
    {
      schema: { summary: 'List the experiments', tags, response: { 200: experimentListSchema, ...problems } },
    },
    () => ({ experiments: EXPERIMENTS }),
  );
  api.get(
    '/v1/experiments/:name',
    {
      exposeHeadRoute: false,
      schema: {
        summary: 'Run an experiment',
        description: 'It takes a few seconds, in a thread of its own.',
        tags,
        params: experimentParameters,
        response: { 200: experimentSchema, ...problems },
      },
    },
    ({ params: { name } }) => {
      if (names.includes(name)) return queue.run(name);
      throw new Problem(404, `there is no such experiment; they are ${names.join(', ')}`, { field: 'name' });
    },
  );
}
