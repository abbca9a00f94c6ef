import { type ReactNode, useEffect, useRef, useState } from 'react'
import { challengeAction } from '../../protocol/wire'

type TurnstileScript = {
  render(element: HTMLElement, options: Record<string, unknown>): string
  remove(widget: string): void
}

type ChallengeProps = { siteKey: string; onPass(response: string): Promise<unknown> }

let loading: Promise<TurnstileScript> | undefined

function loadTurnstile(): Promise<TurnstileScript> {
  loading ??= new Promise((resolve, reject) => {
    const script = document.createElement('script')
    script.src = 'https://challenges.cloudflare.com/turnstile/v0/api.js?render=explicit'
    script.onload = () => resolve((window as unknown as { turnstile: TurnstileScript }).turnstile)
    script.onerror = () => {
      loading = undefined
      reject(new Error('Turnstile did not load.'))
    }
    document.head.append(script)
  })
  return loading
}

/** Cloudflare's widget. A response works once, so after a failure the visitor starts a new one. */
export default function Challenge({ siteKey, onPass }: ChallengeProps): ReactNode {
  const holder = useRef<HTMLDivElement>(null)
  const [failed, setFailed] = useState(false)

  useEffect(() => {
    const element = holder.current
    if (failed || !element) return
    const fail = (): void => setFailed(true)
    let mounted = true
    let remove: (() => void) | undefined
    loadTurnstile()
      .then((turnstile) => {
        if (!mounted) return
        const widget = turnstile.render(element, {
          sitekey: siteKey,
          action: challengeAction,
          callback: (response: string) => onPass(response).catch(fail),
          'error-callback': fail,
        })
        remove = () => turnstile.remove(widget)
      })
      .catch(fail)
    return () => {
      mounted = false
      remove?.()
    }
  }, [siteKey, onPass, failed])

  if (!failed) return <div ref={holder} />
  return (
    <button type="button" onClick={() => setFailed(false)}>
      The check did not finish. Try again
    </button>
  )
}
