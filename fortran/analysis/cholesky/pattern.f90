!> The sparsity of a modified Cholesky factor, and the weights that regularise its regressions.
!>
!> Elements stand in the order of the factorisation. A block is a run of elements at one site that share their
!> predecessors, so that one small factorisation serves them all. Every stored index counts from zero.
module cholesky_pattern
  use, intrinsic :: iso_c_binding, only: c_double, c_f_pointer, c_int32_t, c_int64_t, c_ptr
  implicit none (type, external)
  private
  public :: pattern_t, pattern_address_t, regularisation_t, pattern_at, site_weights
  public :: done, not_finite, not_converged, no_memory

  integer, parameter :: done = 0, not_finite = 1, not_converged = 2, no_memory = 3

  !> As Python hands it over: sizes, then the addresses of the arrays of `pattern_t`.
  type, bind(C) :: pattern_address_t
    integer(c_int64_t) :: coefficients
    integer(c_int32_t) :: elements, blocks, sites, slots, widest
    type(c_ptr) :: order, field, position, neighbours, site_start, block_start
    type(c_ptr) :: link_start, link_block, link_slot, column_start, column, coefficient_start
  end type pattern_address_t

  type :: pattern_t
    integer :: elements, blocks, sites
    integer :: slots  ! most neighbours of a site, itself included
    integer :: widest  ! most columns of a block
    integer(c_int32_t), pointer, contiguous :: order(:)  ! by element: its index in the caller's vectors
    integer(c_int32_t), pointer, contiguous :: field(:)  ! by element
    real(c_double), pointer, contiguous :: position(:, :)  ! (xyz, site)
    integer(c_int32_t), pointer, contiguous :: neighbours(:, :)  ! (slot, site): itself, earlier sites, then -1
    integer(c_int32_t), pointer, contiguous :: site_start(:)  ! first block of each site
    integer(c_int32_t), pointer, contiguous :: block_start(:)  ! first element of each block
    integer(c_int64_t), pointer, contiguous :: link_start(:)  ! links of a block: its predecessors, then itself
    integer(c_int32_t), pointer, contiguous :: link_block(:), link_slot(:)
    integer(c_int64_t), pointer, contiguous :: column_start(:)  ! the same, element by element
    integer(c_int32_t), pointer, contiguous :: column(:)
    integer(c_int64_t), pointer, contiguous :: coefficient_start(:)  ! a block of L is stored as (row, column)
  end type pattern_t

  !> The regressions see the correlations
  !>   (1 - shrinkage) taper(d) sample + shrinkage target(d) [same field] + ridge [same element].
  type, bind(C) :: regularisation_t
    real(c_double) :: ridge, shrinkage
    real(c_double) :: target_length
    real(c_double) :: taper_length  ! Gaussian standard deviation; infinite for no taper
    integer(c_int32_t) :: compact  ! 1 for Gaspari-Cohn, 0 for the Gaussian
  end type regularisation_t

  real(c_double), parameter :: negligible = 1.0e-9_c_double  ! smaller weights would breed slow subnormal numbers

contains

  function pattern_at(address) result(p)
    type(pattern_address_t), intent(in) :: address
    type(pattern_t) :: p

    p%elements = address%elements
    p%blocks = address%blocks
    p%sites = address%sites
    p%slots = address%slots
    p%widest = address%widest
    call c_f_pointer(address%order, p%order, [p%elements])
    call c_f_pointer(address%field, p%field, [p%elements])
    call c_f_pointer(address%position, p%position, [3, p%sites])
    call c_f_pointer(address%neighbours, p%neighbours, [p%slots, p%sites])
    call c_f_pointer(address%site_start, p%site_start, [p%sites + 1])
    call c_f_pointer(address%block_start, p%block_start, [p%blocks + 1])
    call c_f_pointer(address%link_start, p%link_start, [p%blocks + 1])
    call c_f_pointer(address%link_block, p%link_block, [p%link_start(p%blocks + 1)])
    call c_f_pointer(address%link_slot, p%link_slot, [p%link_start(p%blocks + 1)])
    call c_f_pointer(address%column_start, p%column_start, [p%blocks + 1])
    call c_f_pointer(address%column, p%column, [p%column_start(p%blocks + 1)])
    call c_f_pointer(address%coefficient_start, p%coefficient_start, [p%blocks + 1])
  end function pattern_at

  !> Weights of the sample and of the target between every two neighbours of a site.
  !> Distances are chords, in which both functions are positive definite on the sphere.
  subroutine site_weights(p, site, regularisation, sample, fixed)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: site
    type(regularisation_t), intent(in) :: regularisation
    real(c_double), intent(inout) :: sample(p%slots, p%slots), fixed(p%slots, p%slots)
    real(c_double) :: distance, z
    integer :: i, j, used

    used = count(p%neighbours(:, site) >= 0)
    do j = 1, used
      do i = j, used
        distance = sqrt(sum((p%position(:, p%neighbours(i, site) + 1) - p%position(:, p%neighbours(j, site) + 1))**2))
        z = distance / regularisation%taper_length
        if (regularisation%compact == 1) then
          sample(i, j) = gaspari_cohn(z * sqrt(0.3_c_double))
        else
          sample(i, j) = exp(-z**2 / 2)
        end if
        sample(i, j) = (1 - regularisation%shrinkage) * sample(i, j)
        fixed(i, j) = 0
        if (regularisation%shrinkage > 0) then
          z = distance / regularisation%target_length
          fixed(i, j) = regularisation%shrinkage * (1 + z) * exp(-z)
        end if
        if (sample(i, j) < negligible) sample(i, j) = 0
        if (fixed(i, j) < negligible) fixed(i, j) = 0
        sample(j, i) = sample(i, j)
        fixed(j, i) = fixed(i, j)
      end do
    end do
  end subroutine site_weights

  !> The fifth-order function of Gaspari and Cohn (1999); z is distance over the half-width.
  pure real(c_double) function gaspari_cohn(z)
    real(c_double), intent(in) :: z

    if (z <= 1) then
      gaspari_cohn = 1 + z**2 * (-40 + z * (15 + z * (12 - 6 * z))) / 24
    else
      gaspari_cohn = max(2 - z, 0.0_c_double)**4 * (z * (2 * z + 4) - 1) / (24 * z)
    end if
  end function gaspari_cohn

end module cholesky_pattern
