#!/bin/sh
# Usage: sync_wandb.sh WANDB FOLDER...
# Uploads each offline run under the folders, once. A resumed job leaves a file for each
# attempt; the latest holds the whole history, so it alone is sent.
wandb=$1
shift
status=0
for folder; do
    [ -d "$folder" ] || continue
    find "$folder" -path '*/wandb/latest-run' -print | {
        failed=0
        while IFS= read -r link; do
            run=$(cd "$link" && pwd -P) || continue
            case ${run##*/} in offline-run-*) ;; *) continue ;; esac
            ls "$run"/*.synced >/dev/null 2>&1 && continue
            if grep -qs '"status": "running"' "$run/../../run.json"; then
                echo "Not sent, since its job has not ended: $run"
                continue
            fi
            "$wandb" sync "$run" </dev/null || failed=1
        done
        exit $failed
    } || status=1
done
exit $status
