import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { SitePair, Testbed } from '../api/testbed.ts';
import type { Journey } from '../api/types.ts';
import { useLoaded } from '../api/use-loaded.ts';
import { JourneyPanel, type Spotlight } from '../journey/journey-panel.tsx';
import { linkTo } from '../shell/route.ts';
import { formatCount } from '../ui/format.ts';
import { Bar, Route } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { Empty, Pending } from '../ui/states.tsx';
import { findPairs } from './pairs.ts';
import type { Scenario, Sight } from './scenario.ts';

interface ScenarioRunProps {
  readonly scenario: Scenario;
  readonly next: Scenario | undefined;
  readonly testbed: Testbed;
}

interface ResultProps {
  readonly scenario: Scenario;
  readonly journeys: readonly Journey[];
}

/** `visit` counts the clicks, so that a second click on a sight returns to it. */
interface Position {
  readonly sight: number;
  readonly visit: number;
}

function sendTrials({ trials }: Scenario, pairs: readonly SitePair[] = []): Promise<Journey[]> {
  return Promise.all(
    trials.map(({ packet }, index) => api.post<Journey>(apiPath('packets'), { ...pairs[index], ...packet })),
  );
}

function spotlightOf({ hop, pointer }: Sight, { hops }: Journey): Spotlight | undefined {
  const index = hop(hops);
  return index < 0 ? undefined : { hop: index, pointer };
}

function Comparison({ scenario: { measure, trials }, journeys }: ResultProps): VNode {
  const full = Math.max(...journeys.map(measure.bytes));
  const isSurprising = journeys.some(({ reason }, index) => reason !== trials[index]?.dropsAs);
  return (
    <section class="comparison" aria-label="Result">
      <h2 class="eyebrow">{measure.label}</h2>
      {journeys.map((journey, index) => (
        <div key={journey.id} class="trial">
          <span class="clipped">
            {trials[index]?.label}{' '}
            <span class="hint">
              <Route from={journey.from} to={journey.to} />
            </span>
          </span>
          {journey.reason ? (
            <strong class="bad toned">dropped</strong>
          ) : (
            <strong>{formatCount(measure.bytes(journey))}</strong>
          )}
          <Bar
            full={full}
            parts={[
              { value: measure.bytes(journey), color: index === 0 ? 'var(--payload)' : 'var(--accent)' },
            ]}
          />
        </div>
      ))}
      {isSurprising && (
        <p class="notice warn">
          This did not go as described. A link may have a fault set: the journey shows what happened.
        </p>
      )}
    </section>
  );
}

function Sights({
  sights,
  current,
  onChoose,
}: {
  readonly sights: readonly Sight[];
  readonly current: number;
  onChoose(index: number): void;
}): VNode {
  return (
    <section aria-label="What to look at">
      <h2 class="eyebrow">What to look at</h2>
      <ol class="sights">
        {sights.map(({ text }, index) => (
          <li key={text}>
            <button type="button" aria-pressed={index === current} onClick={() => onChoose(index)}>
              {text}
            </button>
          </li>
        ))}
      </ol>
    </section>
  );
}

function Lacking({ need }: Pick<Scenario, 'need'>): VNode {
  return (
    <div class="panel">
      <Empty title="This topology cannot show it">
        It lacks {need.description}
        {need.link ? '' : ', with no box on the way'}. Change the sites under{' '}
        <a href={linkTo('topology')}>Topology</a>, or run <code>underpass up</code> with no file: the demo
        topology has them.
      </Empty>
    </div>
  );
}

export function ScenarioRun({ scenario, next, testbed }: ScenarioRunProps): VNode {
  const [position, setPosition] = useState<Position>({ sight: 0, visit: 0 });
  const [round, setRound] = useState(1);
  const pairs = findPairs(testbed, scenario.need);
  const canRun = pairs !== undefined;
  const { value, former, error } = useLoaded(pairs && JSON.stringify([pairs, round]), () =>
    sendTrials(scenario, pairs),
  );
  const journeys = canRun ? (value ?? former) : undefined;
  const stage = useRevealed<HTMLDivElement>(position.visit > 0 && position.visit);

  const sight = scenario.sights[position.sight];
  const journey = sight && journeys?.[sight.trial];
  return (
    <div class="scenario">
      <aside class="guide">
        <div>
          <h1>{scenario.title}</h1>
          <span class="hint">{scenario.source}</span>
        </div>
        <p>
          <strong>The problem.</strong> {scenario.problem}
        </p>
        <p>
          <strong>The idea.</strong> {scenario.idea}
        </p>
        {journeys && <Comparison scenario={scenario} journeys={journeys} />}
        {journeys && (
          <Sights
            sights={scenario.sights}
            current={position.sight}
            onChoose={(index) => setPosition({ sight: index, visit: position.visit + 1 })}
          />
        )}
        <p class="row">
          {canRun && (
            <button type="button" onClick={() => setRound(round + 1)}>
              Send again
            </button>
          )}
          <a href={linkTo('scenarios', { run: next?.name })}>
            {next ? `Next: ${next.title}` : 'All scenarios'}
          </a>
        </p>
      </aside>
      <div class="stack" aria-busy={canRun && !value} ref={stage}>
        {!canRun && <Lacking need={scenario.need} />}
        {canRun && !journey && <Pending what="journeys" error={error} />}
        {journey && (
          <JourneyPanel
            key={`${journey.id} ${position.visit}`}
            journey={journey}
            planes={testbed.planes}
            spotlight={spotlightOf(sight, journey)}
          />
        )}
      </div>
    </div>
  );
}
