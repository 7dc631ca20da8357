; A 1 x 2 multimode splitter in two dimensions. Lengths are in micrometres.
(define core (make dielectric (index 2.85)))  ; the effective index of a 220 nm silicon slab
(define (strip x y dx dy) (make block (material core) (center x y) (size dx dy infinity)))

(set! geometry-lattice (make lattice (size 8 4.5 no-size)))
(set! default-material (make dielectric (index 1.44)))
(set! geometry (list (strip -3 0 6 {{port}})
                     (strip 0 0 {{length}} {{width}})
                     (strip 3 (/ {{pitch}} 2) 6 {{port}})
                     (strip 3 (/ {{pitch}} -2) 6 {{port}})))
(set! pml-layers (list (make pml (thickness 0.8))))
(set! symmetries (list (make mirror-sym (direction Y))))
(set! resolution 16)

(set! sources (list (make eigenmode-source
                      (src (make gaussian-src (frequency 0.645) (fwidth 0.2)))
                      (center -3 0) (size 0 2.5) (eig-parity (+ ODD-Z EVEN-Y)))))

; The same five frequencies as the study's axis.
(define (monitor x dy) (add-flux 0.645 0.04 5 (make flux-region (center x 0) (size 0 dy))))
(define forward (monitor -2.6 2.5))
(define through (monitor 3 2))
(run-sources+ 60)
(display-fluxes forward through)
