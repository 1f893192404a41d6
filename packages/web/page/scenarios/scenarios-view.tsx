import './scenarios.css';
import type { VNode } from 'preact';
import type { Testbed } from '../api/testbed.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { findPairs } from './pairs.ts';
import type { Scenario } from './scenario.ts';
import { ScenarioRun } from './scenario-run.tsx';
import { compactLisp } from './specs/compact-lisp.ts';
import { gte } from './specs/gte.ts';
import { lispGpe } from './specs/lisp-gpe.ts';
import { remoteChecksum } from './specs/remote-checksum.ts';
import { zeroPass } from './specs/zero-pass.ts';

const SCENARIOS = [remoteChecksum, lispGpe, compactLisp, gte, zeroPass];

const PACKET_PARTS = [
  ['outer', 'Outer headers', 'get it from site to site'],
  ['tunnel', 'Tunnel header', 'its format is the “plane”'],
  ['inner', 'The packet’s own headers', 'as its sender wrote them'],
  ['payload', 'Payload', 'the data, and most of the bytes'],
] as const;

function Introduction(): VNode {
  return (
    <div class="introduction">
      <h1>See what a tunnel does to a packet</h1>
      <p class="lead">
        A tunnel carries a packet between two sites by wrapping it in new headers. That costs bytes on the
        wire, and work to compute checksums. Each scenario below sends real packets through this testbed, with
        and without one idea for doing it better, and shows you the difference.
      </p>
      <ol class="packet-parts" aria-label="The parts of a tunnelled packet">
        {PACKET_PARTS.map(([role, name, purpose]) => (
          <li key={role} class={role}>
            <strong>{name}</strong>
            <span class="hint">{purpose}</span>
          </li>
        ))}
      </ol>
    </div>
  );
}

function ScenarioLink({
  scenario,
  testbed,
}: {
  readonly scenario: Scenario;
  readonly testbed: Testbed;
}): VNode {
  const canRun = findPairs(testbed, scenario.need) !== undefined;
  return (
    <a class="scenario-link" href={linkTo('scenarios', { run: scenario.name })}>
      <span>
        <h2>{scenario.title}</h2>
        <span class="hint">{scenario.source}</span>
      </span>
      <span class="question">{scenario.question}</span>
      {canRun ? <span class="go">Show me →</span> : <span class="warn toned">Needs other sites</span>}
    </a>
  );
}

export function ScenariosView({ testbed, query }: ViewProps): VNode {
  const index = SCENARIOS.findIndex(({ name }) => name === query.get('run'));
  const scenario = SCENARIOS[index];
  if (scenario)
    return (
      <ScenarioRun key={scenario.name} scenario={scenario} next={SCENARIOS[index + 1]} testbed={testbed} />
    );

  return (
    <div class="scenarios">
      {query.has('run') && <p class="notice warn">There is no scenario named {query.get('run')}.</p>}
      <Introduction />
      <ul class="panel" aria-label="Scenarios">
        {SCENARIOS.map((each) => (
          <li key={each.name}>
            <ScenarioLink scenario={each} testbed={testbed} />
          </li>
        ))}
      </ul>
      <p class="muted">
        Or go your own way: <a href={linkTo('journey')}>send any packet</a>,{' '}
        <a href={linkTo('topology')}>change the sites and links</a> under live traffic, or{' '}
        <a href={linkTo('captures')}>diagnose your own capture</a>. The keys <kbd>1</kbd> to <kbd>7</kbd>{' '}
        switch views.
      </p>
    </div>
  );
}
