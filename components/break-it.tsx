import { type ReactNode, useState } from 'react'
import { usePass } from 'rpc-pass/react'
import type { attempts, Outcome } from './attempts'
import { Card } from './card'
import { explain } from './format'
import { useChain } from './use-chain'

export function BreakIt(): ReactNode {
  return (
    <Card
      title="Try to break it"
      size="full"
      aside={<span className="note">Real requests, real answers</span>}
    >
      <div className="attempts">
        <Attempt name="noToken" label="Send no token" hint="Calls the node with no credential." />
        <Attempt
          name="tamperedToken"
          label="Tamper with the token"
          hint="Rewrites it to last for centuries."
        />
        <Attempt
          name="replayedTicket"
          label="Replay a ticket"
          hint="Opens two sockets with one ticket."
        />
        <Attempt
          name="droppedSocket"
          label="Drop the socket"
          hint="Cuts the link. Watch the list for a gap."
        />
      </div>
    </Card>
  )
}

type AttemptProps = { name: keyof typeof attempts; label: string; hint: string }

function Attempt({ name, label, hint }: AttemptProps): ReactNode {
  const pass = usePass()
  const { chain, url, direct } = useChain()
  const [outcome, setOutcome] = useState<Partial<Outcome>>({ text: hint })

  async function run(): Promise<void> {
    setOutcome({ text: 'Trying…' })
    try {
      const { attempts } = await import('./attempts')
      setOutcome(await attempts[name]({ pass, chainId: chain.id, url, direct }))
    } catch (error) {
      setOutcome({ text: explain(error) })
    }
  }

  const { held, text } = outcome
  return (
    <div>
      <button type="button" onClick={run}>
        {label}
      </button>
      <output className="note" data-testid={`attempt-${name}`}>
        {held !== undefined && (
          <strong data-tone={held ? 'good' : 'bad'}>
            {held ? 'Held. ' : 'Not as it should be. '}
          </strong>
        )}
        {held === undefined ? text : <code>{text}</code>}
      </output>
    </div>
  )
}
