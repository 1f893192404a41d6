import type { VNode } from 'preact';
import type { Plane, PlaneName } from '../api/types.ts';
import { Checkbox } from '../ui/controls.tsx';
import { SiteName } from '../ui/parts.tsx';
import { useField } from '../ui/refusals.tsx';

interface AcceptedProps {
  readonly all: readonly Plane[];
  readonly site: string;
  readonly accepted: readonly PlaneName[];
  onToggle(name: PlaneName, isOn: boolean): void;
}

/** The planes that are announced by one bit, as in "gue and gue1". */
function sharedBits(planes: readonly Plane[]): string[] {
  const groups = planes.map(({ capability }) => planes.filter((other) => other.capability === capability));
  const shared = groups.filter((group) => group.length > 1);
  return [...new Set(shared.map((group) => group.map(({ name }) => name).join(' and ')))];
}

export function AcceptedPlanes({ all, site, accepted, onToggle }: AcceptedProps): VNode {
  const { remarks } = useField('planes', 'Planes');
  return (
    <div>
      <fieldset class="row accepted" aria-label="Planes that the receiver accepts">
        <span class="hint">
          <SiteName name={site} /> accepts
        </span>
        {all.map(({ name }) => (
          <Checkbox
            key={name}
            label={name}
            value={accepted.includes(name)}
            onChange={(isOn) => onToggle(name, isOn)}
          />
        ))}
      </fieldset>
      {remarks}
      {sharedBits(all).map((names) => (
        <p key={names} class="hint">
          {names} share a bit, so a site that lists either of them announces both.
        </p>
      ))}
    </div>
  );
}
