import './experiments.css';
import type { ExperimentInfo, ExperimentResult } from '@underpass/experiments';
import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { goTo, type ViewProps } from '../shell/route.ts';
import { Segmented } from '../ui/controls.tsx';
import { Loading, Pending, Refusal } from '../ui/states.tsx';
import { ResultTable } from './result-table.tsx';

/** A run takes seconds of CPU, so a result is kept until the user asks for another. */
const keptResults = new Map<string, ExperimentResult>();

function Experiment({ info: { name, title, summary } }: { readonly info: ExperimentInfo }): VNode {
  const { busy, error, run } = useAction<unknown>();
  const measure = (): void =>
    run(async () => keptResults.set(name, await api.get(apiPath('experiments', name))));
  useEffect(() => {
    if (!keptResults.has(name)) measure();
  }, [name]);

  return (
    <div class="stack">
      <div class="row">
        <div>
          <h1>{title}</h1>
          <p class="claim">{summary}</p>
        </div>
        <button type="button" class="panel-tools" disabled={busy} onClick={measure}>
          Run again
        </button>
      </div>
      <Refusal error={error} />
      {busy ? (
        <Loading>Running the engine. This takes a few seconds…</Loading>
      ) : (
        keptResults.get(name)?.tables.map((table) => <ResultTable key={table.name} table={table} />)
      )}
    </div>
  );
}

export function ExperimentsView({ query }: ViewProps): VNode {
  const { value, error } = usePolled<{ experiments: ExperimentInfo[] }>(apiPath('experiments'));
  const experiments = value?.experiments ?? [];
  const chosen = experiments.find(({ name }) => name === query.get('name')) ?? experiments[0];
  if (chosen === undefined) return <Pending what="the experiments" error={error} />;

  return (
    <>
      <div class="row">
        <Segmented
          label="Experiment"
          options={experiments.map(({ name }) => [name, name])}
          value={chosen.name}
          onChange={(name) => goTo('experiments', { name })}
        />
        <span class="hint">
          Each runs the real engine, as <code>underpass experiment {chosen.name}</code> does.
        </span>
      </div>
      <Experiment key={chosen.name} info={chosen} />
    </>
  );
}
