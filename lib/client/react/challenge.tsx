import { type ReactNode, useEffect, useRef } from 'react'
import { showChallenge } from '../tab/turnstile'

type ChallengeProps = { siteKey: string; onPass(response: string): Promise<unknown> }

export default function Challenge({ siteKey, onPass }: ChallengeProps): ReactNode {
  const holder = useRef<HTMLDivElement>(null)
  useEffect(
    () => (holder.current ? showChallenge(holder.current, { siteKey, onPass }) : undefined),
    [siteKey, onPass],
  )
  return <div ref={holder} />
}
