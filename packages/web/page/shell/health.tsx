import type { VNode } from 'preact';
import { Unreachable } from '../api/client.ts';
import type { StatusReport } from '../api/types.ts';
import type { Polled } from '../api/use-polled.ts';

const MOST_REASONS_SHOWN = 3;

interface HealthProps {
  readonly status: Polled<StatusReport>;
}

export function HealthBadge({ status: { value, error } }: HealthProps): VNode {
  if (error) return <span class="health bad">Disconnected</span>;
  if (value === undefined) return <span class="health">Connecting</span>;
  const services = value.services.map(({ name, ready }) => `${name}: ${ready ? 'ready' : 'not ready'}`);
  return (
    <span class={value.ready ? 'health good' : 'health warn'} title={services.join('\n')}>
      {value.ready ? 'Ready' : 'Not ready'}
    </span>
  );
}

export function HealthBanner({ status: { value, error } }: HealthProps): VNode | null {
  if (error) {
    return (
      <p class="banner bad" role="alert">
        <strong>{error.message}</strong> What you see may be out of date. The page keeps trying
        {error instanceof Unreachable ? ', and carries on once the testbed is back.' : '.'}
      </p>
    );
  }
  if (value === undefined || value.ready) return null;
  const unshown = value.reasons.length - MOST_REASONS_SHOWN;
  return (
    <p class="banner warn" role="status">
      <strong>The testbed is not ready.</strong> {value.reasons.slice(0, MOST_REASONS_SHOWN).join('; ')}
      {unshown > 0 && `; and ${unshown} more`}
    </p>
  );
}
