case $PWD in *00005) while [ -e ../../../hold ]; do sleep 0.1; done;; esac
awk -f deck.awk
