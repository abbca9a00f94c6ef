import type { ReactNode } from 'react'
import type { Problem } from '../config/config'

export function SetupProblems({ problems }: { problems: Problem[] }): ReactNode {
  return (
    <main className="rpc-pass-setup">
      <h1>RPC Pass is not set up</h1>
      <ul>
        {problems.map(({ variable, message }) => (
          <li key={variable + message}>
            <code>{variable}</code> {message}
          </li>
        ))}
      </ul>
      <p>
        Put these in <code>.env.local</code> or the environment settings of your host, then restart
        or redeploy. <code>docs/reference/configuration.md</code> describes each one.
      </p>
    </main>
  )
}
