import type { VNode } from 'preact';
import { formatCount } from '../ui/format.ts';
import { moveFocusWithArrows } from '../ui/keys.ts';
import { type Anatomy, formerValue, type Part } from './anatomy.ts';
import type { Choice } from './choice.ts';

interface ChoosingProps {
  readonly choice: Choice | undefined;
  onChoose(choice: Choice | undefined): void;
}

interface PartProps extends ChoosingProps {
  readonly part: Part;
  readonly index: number;
}

function FieldList({ part, index, choice, onChoose }: PartProps): VNode {
  return (
    <ul class="fields">
      {part.layer.fields.map(({ name, value, meaning }, field) => {
        const former = formerValue(part, field);
        const choose = (): void => onChoose({ part: index, field });
        return (
          <li key={field}>
            <button type="button" aria-pressed={choice?.field === field} onClick={choose} onFocus={choose}>
              <span class="muted clipped">{name}</span>
              <code class="clipped" title={`${value} ${meaning ?? ''}`}>
                {former === undefined ? value : <mark>{value}</mark>}
                {meaning && <span class="muted"> {meaning}</span>}
                {former !== undefined && <span class="muted"> was {former}</span>}
              </code>
            </button>
          </li>
        );
      })}
    </ul>
  );
}

function LayerItem(props: PartProps): VNode {
  const { part, index, choice, onChoose } = props;
  const { layer, role, change } = part;
  const isOpen = choice?.part === index;
  return (
    <li class={`layer ${role}`}>
      <button
        type="button"
        class="layer-head"
        aria-expanded={isOpen}
        onClick={() => onChoose(isOpen ? undefined : { part: index })}
      >
        <code class="layer-name">{layer.name}</code>
        <span class="clipped" title={layer.summary}>
          {layer.summary}
        </span>
        {change !== 'kept' && <span class={`change ${change}`}>{change}</span>}
        <span class="layer-length hint">{formatCount(layer.length)} B</span>
      </button>
      {layer.problem && <p class="notice bad">{layer.problem}</p>}
      {isOpen && <FieldList {...props} />}
    </li>
  );
}

export function LayerList({ anatomy, ...choosing }: ChoosingProps & { readonly anatomy: Anatomy }): VNode {
  return (
    <ol class="layers" aria-label="Layers" onKeyDown={moveFocusWithArrows}>
      {anatomy.removed.length > 0 && (
        <li class="removed-layers hint">
          Removed: <s>{anatomy.removed.map(({ name }) => name).join(', ')}</s>
        </li>
      )}
      {anatomy.parts.map((part, index) => (
        <LayerItem key={index} part={part} index={index} {...choosing} />
      ))}
    </ol>
  );
}
