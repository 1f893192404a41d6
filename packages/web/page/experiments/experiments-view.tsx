import './experiments.css';
import type { ExperimentInfo, ExperimentResult } from '@underpass/experiments';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import { useLoaded, usePolled } from '../api/use-loaded.ts';
import { goTo, type ViewProps } from '../shell/route.ts';
import { Segmented } from '../ui/controls.tsx';
import { Loading, Pending } from '../ui/states.tsx';
import { ResultTable } from './result-table.tsx';

/** A run takes seconds of CPU, so a result is kept until the user asks for another. */
const keptResults = new Map<string, ExperimentResult>();

function Experiment({ info: { name, title, summary } }: { readonly info: ExperimentInfo }): VNode {
  const [round, setRound] = useState(1);
  const { value: result, error } = useLoaded(String(round), async () => {
    const measured = keptResults.get(name) ?? (await api.get<ExperimentResult>(apiPath('experiments', name)));
    keptResults.set(name, measured);
    return measured;
  });
  const runAgain = (): void => {
    keptResults.delete(name);
    setRound(round + 1);
  };

  return (
    <div class="stack">
      <div class="row">
        <div>
          <h1>{title}</h1>
          <p class="claim">{summary}</p>
        </div>
        <button type="button" class="panel-tools" aria-busy={!result && !error} onClick={runAgain}>
          Run again
        </button>
      </div>
      {error && <Pending what="results" error={error} />}
      {!error && !result && <Loading>Running the engine. This takes a few seconds…</Loading>}
      {result?.tables.map((table) => (
        <ResultTable key={table.name} table={table} />
      ))}
    </div>
  );
}

export function ExperimentsView({ query }: ViewProps): VNode {
  const { value, error } = usePolled<{ experiments: ExperimentInfo[] }>(apiPath('experiments'));
  const experiments = value?.experiments ?? [];
  const chosen = experiments.find(({ name }) => name === query.get('name')) ?? experiments[0];
  if (chosen === undefined) return <Pending what="experiments" error={error} />;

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
      {(query.get('name') ?? chosen.name) !== chosen.name && (
        <p class="notice warn">
          There is no experiment named {query.get('name')} here, so this is {chosen.name}.
        </p>
      )}
      <Experiment key={chosen.name} info={chosen} />
    </>
  );
}
